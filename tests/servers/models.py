"""Run in the servers' environment: train a pipeline, and lay it out for each server."""

import json
import sys
from pathlib import Path

import joblib
import mlflow.sklearn
import pandas as pd
from mlflow.models import infer_signature
from pipeline import train

folder = Path(sys.argv[1])
rows = pd.read_csv(folder / "rows.csv")
model = train(rows)
joblib.dump(model, folder / "model.joblib")
mlflow.sklearn.save_model(
    model,
    folder / "mlflow",
    signature=infer_signature(rows.drop(columns="label")),
    serialization_format="cloudpickle",
    pip_requirements=[],
)
(folder / "model-settings.json").write_text(
    json.dumps(
        {
            "name": "m",
            "implementation": "mlserver_sklearn.SKLearnModel",
            "parameters": {"uri": "model.joblib"},
        }
    )
)
