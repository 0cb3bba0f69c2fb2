"""Calling an ASGI application by hand, since test clients tidy up the very paths that matter here."""

import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from urllib.parse import unquote

import anyio
import pytest

from asgi_rewrite import ConfigError, Engine


def scope_of(target, method="GET", headers=None, **extra):
    raw_path, _, query = target.encode().partition(b"?")
    pairs = {"host": "example.com"} | (headers or {})
    return {
        "type": "http",
        "asgi": {"version": "3.0"},
        "http_version": "1.1",
        "method": method,
        "scheme": "http",
        "path": unquote(raw_path.decode()),
        "raw_path": raw_path,
        "query_string": query,
        "root_path": "",
        "headers": [(name.lower().encode(), value.encode()) for name, value in pairs.items() if value is not None],
        "client": ("127.0.0.1", 50000),
        "server": ("127.0.0.1", 80),
    } | extra


@dataclass
class Reply:
    messages: list = field(default_factory=list)

    @property
    def status(self):
        return self.messages[0]["status"]

    @property
    def text(self):
        return b"".join(message.get("body", b"") for message in self.messages).decode()

    def header(self, name):
        return ", ".join(value.decode() for own, value in self.messages[0]["headers"] if own.lower() == name.encode())

    @property
    def summary(self):
        """The page if all went well, else the status and any Location."""
        return self.text if self.status == 200 else f"{self.status} {self.header('location')}".strip()


async def call(app, target, **options):
    scope = scope_of(target, **options) if isinstance(target, str) else target
    reply, first = Reply(), ["websocket.connect" if scope["type"] == "websocket" else "http.request"]

    async def receive():
        return {"type": first.pop()} if first else await anyio.sleep_forever()

    async def send(message):
        reply.messages.append(message)

    await app(scope, receive, send)
    return reply


async def ask(app, target, **options):
    return (await call(app, target, **options)).summary


async def echo(scope, receive, send):
    """Answers with the path and query that it was given. It knows nothing of lifespans."""
    assert scope["type"] == "http"
    query = scope["query_string"].decode()
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-type", b"text/plain")]})
    await send({"type": "http.response.body", "body": (scope["path"] + f"?{query}" * bool(query)).encode()})


@asynccontextmanager
async def lifespan(app):
    """Gives the application's answer to start-up, with any exception under "raised"."""
    to_app, inbox = anyio.create_memory_object_stream(5)
    outbox, from_app = anyio.create_memory_object_stream(5)
    raised = []

    async def run():
        try:
            await app({"type": "lifespan", "state": {}}, inbox.receive, outbox.send)
        except Exception as error:
            raised.append(error)

    with to_app, inbox, outbox, from_app:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(run)
            await to_app.send({"type": "lifespan.startup"})
            with anyio.fail_after(20):
                answer = await from_app.receive() | {"raised": raised}
            yield answer
            if answer["type"] == "lifespan.startup.complete":
                await to_app.send({"type": "lifespan.shutdown"})
                with anyio.fail_after(20):
                    assert (await from_app.receive())["type"] == "lifespan.shutdown.complete"


def error_of(rules=None, **options):
    with pytest.raises(ConfigError) as raised:
        Engine(rules=rules, **options)
    return str(raised.value)


def write(root, files):
    for name, text in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        if path.read_bytes().startswith(b"#!"):
            path.chmod(0o755)
    return root


async def eventually(test, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := await test()) and time.monotonic() < deadline:
        await anyio.sleep(0.02)
    assert result
    return result


async def comes_to(app, target, wanted):
    async def has():
        return await ask(app, target) == wanted

    await eventually(has)


async def all_at_once(jobs):
    results = [None] * len(jobs)

    async def run(number, job):
        results[number] = await job

    async with anyio.create_task_group() as tasks:
        for number, job in enumerate(jobs):
            tasks.start_soon(run, number, job)
    return results
