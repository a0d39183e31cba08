"""A deployed classifier to test: a tree on the breast-cancer data, served over HTTP."""

from contextlib import asynccontextmanager

import pandas as pd
from aiohttp import web
from sklearn.datasets import load_breast_cancer
from sklearn.tree import DecisionTreeClassifier


def train(depth=3):
    """The tree, and the data it was trained on, with the label in the column 'diagnosis'."""
    data = load_breast_cancer(as_frame=True)
    labels = data.target_names[data.target]
    tree = DecisionTreeClassifier(max_depth=depth, random_state=0)
    return tree.fit(data.data, labels), data.data.assign(diagnosis=labels)


@asynccontextmanager
async def serve(model):
    """Serve the model with the `instances` protocol. Yields its URL."""

    async def predict(request):
        rows = pd.DataFrame((await request.json())["instances"])
        return web.json_response({"predictions": model.predict(rows).tolist()})

    app = web.Application(client_max_size=2**24)
    app.router.add_post("/predict", predict)
    async with listen(app) as origin:
        yield f"{origin}/predict"


@asynccontextmanager
async def listen(app):
    """Run an application on a free loopback port. Yields its origin."""
    runner = web.AppRunner(app)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
