from collections import UserDict
from contextlib import asynccontextmanager

import anyio
import pytest
from helpers import all_at_once, ask, echo
from starlette.applications import Starlette
from starlette.testclient import TestClient

from asgi_rewrite import CachedMap, RewriteMap, RewriteMiddleware, current_scope

RULES = "RewriteRule ^/(.*) /${m:$1}"


def tenant(key):
    return f"{current_scope()['state']['tenant']}-{key}"


async def awaited(key):
    await anyio.sleep(0.001)
    return tenant(key)


async def in_a_thread(key):
    return await anyio.to_thread.run_sync(tenant, key)


class Subclass(RewriteMap):
    async def lookup(self, key):
        return await awaited(key)


class Computed(UserDict):
    def get(self, key):
        return tenant(key)


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("provider", [tenant, awaited, in_a_thread, Subclass(), Computed()])
def test_each_look_up_has_its_own_request(provider, cached, backend):
    app = RewriteMiddleware(echo, rules=RULES, maps={"m": CachedMap(provider) if cached else provider})

    async def main():
        return await all_at_once([ask(app, f"/{n}", state={"tenant": f"t{n}"}) for n in range(20)])

    assert anyio.run(main, backend=backend) == [f"/t{n}-{n}" for n in range(20)]


def test_it_holds_the_state_of_the_lifespan(backend):
    @asynccontextmanager
    async def lifespan(app):
        yield {"tenant": "shop"}

    app = Starlette(lifespan=lifespan)
    app.add_middleware(RewriteMiddleware, rules=RULES + " [R]", maps={"m": awaited})
    with TestClient(app, backend=backend, follow_redirects=False) as client:
        assert client.get("/a").headers["location"] == "http://testserver/shop-a"


@pytest.mark.parametrize("provider", [Computed, Subclass])
async def test_outside_a_look_up_it_raises(provider):
    async def application(scope, receive, send):
        current_scope()

    with pytest.raises(RuntimeError, match="only inside a map's look-up"):
        await ask(RewriteMiddleware(application, rules=RULES, maps={"m": provider()}), "/a", state={"tenant": "t"})
