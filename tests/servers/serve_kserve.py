"""Run in KServe's environment: serve the pipeline with V1 and V2 on a loopback port."""

import sys

import kserve
import pandas as pd
import uvicorn
from kserve.utils.utils import get_predict_input, get_predict_response
from pipeline import train


class Loopback(uvicorn.Config):
    """KServe has no option for its address, and would listen on all of them."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options | {"host": "127.0.0.1"})


class Lending(kserve.Model):
    def __init__(self):
        super().__init__("m")
        self.model = train(pd.read_csv("rows.csv"))
        self.ready = True

    def predict(self, payload, headers=None):
        labels = self.model.predict(get_predict_input(payload))
        return get_predict_response(payload, labels.astype(object), self.name)


if __name__ == "__main__":
    uvicorn.Config = Loopback
    kserve.ModelServer(http_port=int(sys.argv[1]), enable_grpc=False).start([Lending()])
