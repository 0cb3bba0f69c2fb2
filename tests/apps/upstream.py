"""A server for [P] to reach."""

import asyncio
import gzip

from starlette.applications import Starlette
from starlette.responses import JSONResponse, PlainTextResponse, RedirectResponse, Response, StreamingResponse
from starlette.routing import Route, WebSocketRoute

CHUNK = bytes(1 << 20)
state = {"streams": 0, "closed": None}


async def seen(request):
    headers = [[name, value] for name, value in request.headers.items()]
    target = request.scope["raw_path"].decode() + "?" + request.scope["query_string"].decode()
    body = (await request.body()).decode()
    return JSONResponse({"target": target, "headers": headers, "body": body, "port": request.client.port})


async def count(request):
    return PlainTextResponse(str(sum([len(chunk) async for chunk in request.stream()])))


async def megabytes(request):
    async def chunks():
        for _ in range(request.path_params["size"]):
            yield CHUNK

    return StreamingResponse(chunks())


async def events(request):
    async def ticks():
        state["streams"] += 1
        try:
            while True:
                yield b"data: tick\n\n"
                await asyncio.sleep(0.02)
        finally:
            state["streams"] -= 1

    return StreamingResponse(ticks(), media_type="text/event-stream")


async def broken(request):
    async def half():
        yield b"half"
        await asyncio.sleep(0.05)
        raise RuntimeError("on purpose")

    return StreamingResponse(half())


async def packed(request):
    headers = {"content-encoding": "gzip", "keep-alive": "timeout=5", "connection": "x-private", "x-private": "1"}
    response = Response(gzip.compress(b"text", mtime=0), headers=headers)
    response.set_cookie("a", "1")
    response.set_cookie("b", "2")
    return response


async def slow(request):
    await asyncio.sleep(3)
    return Response()


async def socket(websocket):
    await websocket.accept(subprotocol=next(reversed(websocket.scope["subprotocols"]), None))
    while (message := await websocket.receive())["type"] == "websocket.receive":
        if message.get("text") == "leave":
            return await websocket.close(4001, "asked to")
        await websocket.send(message | {"type": "websocket.send"})
    state["closed"] = message["code"]


app = Starlette(
    routes=[
        Route("/count", count, methods=["POST"]),
        Route("/megabytes/{size:int}", megabytes),
        Route("/events", events),
        Route("/broken", broken),
        Route("/packed", packed),
        Route("/slow", slow),
        Route("/state", lambda request: JSONResponse(state)),
        Route("/moved", lambda request: RedirectResponse(request.query_params["to"])),
        WebSocketRoute("/socket", socket),
        Route("/{rest:path}", seen, methods=["GET", "POST"]),
    ]
)
