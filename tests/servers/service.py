"""The BentoML service."""

import bentoml
import joblib
import pandas as pd


@bentoml.service(metrics={"enabled": False})
class Lending:
    def __init__(self):
        self.model = joblib.load("m/model.joblib")

    @bentoml.api
    def predict(self, rows: pd.DataFrame) -> list[str]:
        return self.model.predict(rows).tolist()
