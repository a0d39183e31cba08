"""Run in the apps' environment: serve_app.py NAME PORT serves the lending rule on loopback."""

import io
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated


def lend(city, age, income):
    score = ((age > 50) + (income is not None and income > 60) + (city == "Oslo")) / 3
    return {"label": "yes" if score > 0.5 else "no", "score": score + age / 1000}


def fastapi(port):
    import uvicorn
    from fastapi import FastAPI, Form, UploadFile
    from PIL import Image
    from pydantic import BaseModel

    class Applicant(BaseModel):
        city: str
        age: int
        income: float | None
        sex: str = "m"
        pets: int

    app = FastAPI()

    @app.post("/one")
    async def one(row: Applicant):
        return {"request_id": uuid.uuid4(), **lend(row.city, row.age, row.income)}

    @app.post("/batch")
    async def batch(rows: list[Applicant]):
        return {"predictions": [lend(row.city, row.age, row.income) for row in rows]}

    @app.post("/form")
    async def form(row: Annotated[Applicant, Form()]):
        return lend(row.city, row.age, row.income)

    @app.get("/query")
    async def query(city: str, age: int, income: float, pets: int, sex: str = "m"):
        return lend(city, age, income)

    @app.post("/upload")
    async def upload(file: UploadFile):
        picture = Image.open(io.BytesIO(await file.read()))
        return {"filename": file.filename, "marked": picture.getpixel((4, 2))[0] > 127}

    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning")


def gradio(port):
    import gradio as gr

    def predict(sex, pets, city, age, income):
        score = lend(city, age, income)["score"] / 1.1
        return {"yes": score, "no": 1 - score}

    fields = ["text", "number", "text", "number", "number"]
    app = gr.Interface(
        predict, fields, "label", api_name="predict", flagging_mode="never", analytics_enabled=False
    )
    app.queue(default_concurrency_limit=8).launch(
        server_name="127.0.0.1", server_port=port, ssr_mode=False, quiet=True
    )


def grpc(port):
    import grpc
    import lending_pb2
    import lending_pb2_grpc

    class Lending(lending_pb2_grpc.LendingServicer):
        def Predict(self, row, context):
            return lending_pb2.Decision(label=lend(row.city, row.age, row.income)["label"])

    server = grpc.server(ThreadPoolExecutor(2))
    lending_pb2_grpc.add_LendingServicer_to_server(Lending(), server)
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    server.wait_for_termination()


if __name__ == "__main__":
    globals()[sys.argv[1]](int(sys.argv[2]))
