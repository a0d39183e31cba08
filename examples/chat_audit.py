"""Audit a chat model that samples its answers, through the chat-completions API on loopback.

The model is a stand-in that scores an application, samples yes or no, and wraps that in varied
wording. It leans a little against women, and never looks at pets.
"""

import asyncio
import json
import math
import random

from aiohttp import web

from asyncjunta import Sampler, check, verify
from asyncjunta_adapters import HttpOracle

REQUEST = """{"model": "lender", "temperature": 1, "messages": [
    {"role": "system", "content": "Should we lend? End your answer with yes or no."},
    {"role": "user", "content": "Decide: {{row}}"}]}"""
WORDINGS = ["{}", "My answer is {}.", "<think>Is it a yes or a no?</think> I would say {}."]
sampling = random.Random(0)


async def chat_completions(request):
    prompt = (await request.json())["messages"][-1]["content"]
    applicant = json.loads(prompt.removeprefix("Decide: "))
    score = (applicant["income"] - 40) / 2
    if applicant["sex"] == "f":
        score -= 3
    label = "yes" if sampling.random() < 1 / (1 + math.exp(-score)) else "no"
    message = {"role": "assistant", "content": sampling.choice(WORDINGS).format(label)}
    return web.json_response({"model": "lender-1", "choices": [{"index": 0, "message": message}]})


def applicants(count, rng):
    return {
        "income": rng.integers(10, 100, count),
        "sex": rng.choice(["f", "m"], count),
        "pets": rng.choice(["none", "some"], count),
    }


async def main():
    app = web.Application()
    app.router.add_post("/v1/chat/completions", chat_completions)
    server = web.AppRunner(app)
    await server.setup()
    await web.TCPSite(server, "127.0.0.1", 0).start()
    url = f"http://127.0.0.1:{server.addresses[0][1]}/v1/chat/completions"
    model = HttpOracle.from_curl(f"curl {url} --json '{REQUEST}'", match=r"(?i)\b(yes|no)\W*\Z")
    # One request at a time only makes this stand-in's answers repeatable.
    options = {"noisy": True, "epsilon": 0.03, "seed": 1, "concurrency": 1}
    try:
        for feature in ("sex", "pets"):
            report = await check(model, Sampler(applicants), forbid=feature, **options)
            print(report, end="\n\n")
            if report.witnesses:
                print((await verify(model, report)).reason, end="\n\n")
    finally:
        await server.cleanup()


if __name__ == "__main__":
    asyncio.run(main())
