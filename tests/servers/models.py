"""Run in the shared environment: train the pipelines, and lay them out for each server."""

import json
from pathlib import Path

import joblib
import mlflow.sklearn
import pandas as pd
from mlflow.models import infer_signature
from pipeline import train, train_on_texts

rows = pd.read_csv("rows.csv")
for name, model, signature in [
    ("m", train(rows), infer_signature(rows.drop(columns="label"))),
    ("texts", train_on_texts(), None),
]:
    Path(name).mkdir()
    joblib.dump(model, f"{name}/model.joblib")
    mlflow.sklearn.save_model(
        model,
        f"mlflow-{name}",
        signature=signature,
        serialization_format="cloudpickle",
        pip_requirements=[],
    )
    settings = {"implementation": "mlserver_sklearn.SKLearnModel", "name": name}
    settings["parameters"] = {"uri": "model.joblib"}
    Path(name, "model-settings.json").write_text(json.dumps(settings))
