"""Run in the apps' environment: serve the lending rule with LitServe on a loopback port."""

import sys

import litserve
from serve_app import lend


class Lending(litserve.LitAPI):
    def decode_request(self, request):
        return request["input"]

    def predict(self, row):
        return lend(row["city"], row["age"], row["income"])

    def encode_response(self, output):
        return {"output": output}


if __name__ == "__main__":
    litserve.LitServer(Lending(), accelerator="cpu").run(
        host="127.0.0.1", port=int(sys.argv[1]), generate_client_file=False, log_level="warning"
    )
