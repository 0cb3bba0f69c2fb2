"""An echo behind the rules in $RULES, as FastAPI users add them."""

import os

from fastapi import FastAPI, Request, WebSocket
from fastapi.responses import PlainTextResponse, StreamingResponse

from asgi_rewrite import RewriteMiddleware

app = FastAPI()
app.add_middleware(RewriteMiddleware, config=os.environ["RULES"], reload=True)


@app.websocket("/socket")
async def socket(websocket: WebSocket):
    await websocket.accept()
    await websocket.send_text(websocket.url.query)
    await websocket.close()


@app.get("/stream")
async def stream():
    return StreamingResponse(iter([b"one ", b"two"]))


@app.get("/admin")
async def admin():
    return PlainTextResponse("secret")


@app.get("/{rest:path}")
async def anything(request: Request):
    query = request.scope["query_string"].decode()
    return PlainTextResponse(request.scope["path"] + f"?{query}" * bool(query))
