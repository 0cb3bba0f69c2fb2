"""One uvicorn in a thread, which serves whatever a test puts on it. That is far quicker than a process for each."""

import asyncio
import functools
import socket
import threading
import time
from contextlib import contextmanager

import uvicorn

from asgi_rewrite import RewriteMiddleware


class _Stage:
    def __init__(self):
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port, self.app = listener.getsockname()[1], None
        config = uvicorn.Config(
            self._call, interface="asgi3", lifespan="off", log_config=None, access_log=False, proxy_headers=False
        )
        server, self.loop = uvicorn.Server(config), asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_until_complete, args=[server.serve([listener])], daemon=True).start()
        while not server.started:
            time.sleep(0.01)

    async def _call(self, scope, receive, send):
        await self.app(scope, receive, send)


_stage = functools.cache(_Stage)


@contextmanager
def on_stage(app):
    """Gives the port."""
    stage = _stage()
    stage.app = app
    try:
        yield stage.port
    finally:
        if isinstance(app, RewriteMiddleware):
            asyncio.run_coroutine_threadsafe(app._close(), stage.loop).result(10)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
