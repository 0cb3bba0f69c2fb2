"""FastAPI behind the rules in $RULES, with every module on. It tells what it knows of the visitor."""

import os

from fastapi import FastAPI, Request, WebSocket

from asgi_rewrite import RewriteMiddleware

app = FastAPI()
app.add_middleware(RewriteMiddleware, config=os.environ["RULES"], modules="all")


@app.get("/staff/me")
async def me(request: Request):
    user = request.user
    return [user.is_authenticated, user.display_name, user.identity, request.auth.scopes]


@app.websocket("/staff/socket")
async def socket(websocket: WebSocket):
    await websocket.accept()
    await websocket.send_text(websocket.user.display_name)
    await websocket.close()


@app.get("/client")
async def client(request: Request):
    return [request.client.host, request.headers.get("x-forwarded-for")]
