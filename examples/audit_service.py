"""An aiohttp application that runs several audits at once on one rate limit, and cancels one."""

import asyncio

import aiohttp
from aiohttp import web
from tree_server import listen, serve, train

from asyncjunta import RateLimit, Table, check
from asyncjunta_adapters import HttpOracle


def application(model: HttpOracle, table: Table) -> web.Application:
    audits: dict[str, asyncio.Task] = {}
    limit = RateLimit(20)  # For all audits together.
    routes = web.RouteTableDef()

    @routes.put("/audits/{name}")
    async def start(request):
        if request.match_info["name"] in audits:
            raise web.HTTPConflict
        question = await request.json()
        audit = check(
            model, table, k=question["k"], epsilon=question["epsilon"], rate=limit, seed=1
        )
        audits[request.match_info["name"]] = asyncio.create_task(audit)
        return web.Response(status=202)

    @routes.get("/audits/{name}")
    async def result(request):
        audit = audits[request.match_info["name"]]
        await asyncio.wait([audit])
        if audit.cancelled():
            return web.json_response({"verdict": "cancelled", "reason": ""})
        return web.json_response(text=audit.result().to_json())

    @routes.delete("/audits/{name}")
    async def cancel(request):
        audits[request.match_info["name"]].cancel()
        return web.Response(status=204)

    async def lifetime(_):
        async with model:  # One connection pool for all audits.
            yield
            for audit in audits.values():
                audit.cancel()
            await asyncio.gather(*audits.values(), return_exceptions=True)

    app = web.Application()
    app.add_routes(routes)
    app.cleanup_ctx.append(lifetime)
    return app


async def main():
    tree, data = train()
    questions = {
        "strict": {"k": 2, "epsilon": 0.05},
        "lenient": {"k": 8, "epsilon": 0.05},
        "endless": {"k": 8, "epsilon": 1e-7},
    }
    async with (
        serve(tree) as url,
        listen(application(HttpOracle(url), Table(data, drop="diagnosis"))) as origin,
        aiohttp.ClientSession(origin, raise_for_status=True) as client,
    ):
        for name, question in questions.items():
            await client.put(f"/audits/{name}", json=question)
        for name in questions:
            if name == "endless":
                await client.delete(f"/audits/{name}")
            report = await (await client.get(f"/audits/{name}")).json()
            print(f"{name}: {report['verdict']}. {report['reason']}")


if __name__ == "__main__":
    asyncio.run(main())
