"""A FastAPI application behind Header, RequestHeader and Expires lines."""

import anyio
from fastapi import FastAPI, Request, WebSocket
from fastapi.responses import StreamingResponse

from asgi_rewrite import RewriteMiddleware

RULES = r"""
Header always set X-Frame-Options DENY
Header set X-Query "expr=%{unescape:%{QUERY_STRING}}"
Header set Connection keep-alive
Header set Content-Length 1
RequestHeader set X-Told yes
ExpiresActive On
ExpiresByType text/event-stream "access plus 1 minute"
"""

app = FastAPI()
app.add_middleware(RewriteMiddleware, rules=RULES, modules="all")
gates = {}


@app.get("/told")
async def told(request: Request):
    return request.headers.getlist("x-told")


@app.get("/stream")
async def stream():
    gate = gates["stream"] = anyio.Event()

    async def chunks():
        yield "first\n"
        await gate.wait()
        yield "last\n"

    return StreamingResponse(chunks(), media_type="text/event-stream")


@app.get("/release")
async def release():
    gates["stream"].set()


@app.websocket("/socket")
async def socket(connection: WebSocket):
    await connection.accept()
    await connection.send_text(connection.headers["x-told"])
    await connection.receive()
