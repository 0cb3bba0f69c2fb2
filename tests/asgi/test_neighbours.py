"""What we assume of frameworks, servers and the middleware around us."""

import re
import subprocess
import sys

import h11
import pytest
from fastapi import FastAPI
from helpers import ask, call, echo, scope_of
from starlette.middleware.gzip import GZipMiddleware

from asgi_rewrite import RewriteMiddleware
from asgi_rewrite.request import budget
from asgi_rewrite.syntax.pcre import Pattern

pytestmark = pytest.mark.filterwarnings("ignore:The `root_path` parameter is deprecated")

ADMIN = "RewriteRule ^/admin(/|$) - [F]\nRewriteRule ^/old$ /page\nRewriteRule ^/moved$ /page [R]"
DJANGO = f"""
import anyio, sys
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.http import HttpResponse
from django.urls import re_path
from helpers import ask
from asgi_rewrite import RewriteMiddleware

settings.configure(ROOT_URLCONF="__main__", FORCE_SCRIPT_NAME=sys.argv[1], ALLOWED_HOSTS=["*"])
urlpatterns = [re_path("^(admin|page)$", lambda request, name: HttpResponse(name))]
app = RewriteMiddleware(get_asgi_application(), rules={ADMIN!r})
print(*[anyio.run(ask, app, target)[:5] for target in sys.argv[2:]])
"""


@pytest.mark.parametrize("way", ["wrapped", "added", "behind another"])
async def test_fastapis_own_root_path(way):
    api = FastAPI(root_path="/api")
    api.get("/{name}")(lambda name: name)
    if way == "added":
        api.add_middleware(RewriteMiddleware, rules=ADMIN)
    app = api if way == "added" else RewriteMiddleware(api if way == "wrapped" else GZipMiddleware(api), rules=ADMIN)
    for target in ("/api/admin", "/admin", "/api//admin", "/%61pi/admin"):
        assert await ask(app, target) == "403"
    assert await ask(app, "/api/moved") == "302 http://example.com/api/page"
    assert await ask(app, "/api/old") == '"page"'
    assert "admin" not in await ask(app, "/api/api/admin")


async def test_a_root_path_with_a_final_slash_is_not_stripped():
    api = FastAPI(root_path="/api/")
    api.get("/{name}")(lambda name: name)
    app = RewriteMiddleware(api, rules=ADMIN)
    assert [await ask(app, target) for target in ("/old", "/admin", "/api//admin")] == ['"page"', "403", "404"]


@pytest.mark.parametrize("name", ["/api", "/api/"])
def test_djangos_forced_script_name(name, pytestconfig):
    targets = ["/old", "/admin", "/api/admin", "/api//admin", "/apiadmin"]
    command = [sys.executable, "-c", DJANGO, name, *targets]
    done = subprocess.run(command, cwd=pytestconfig.rootpath / "tests", capture_output=True, text=True)
    assert done.stdout.split()[:2] == ["page", "403"], done.stderr
    assert set(done.stdout.split()[2:]) <= {"403", "404"}


@pytest.mark.parametrize("kind", [list, tuple, iter, lambda pairs: [list(pair) for pair in pairs]])
@pytest.mark.parametrize(
    "rules",
    [
        "RewriteCond %{HTTP_USER_AGENT} bot\nRewriteRule ^ - [F]",
        "RewriteCond ${slow:%{HTTP:user-agent}} bot\nRewriteCond %{HTTP_HOST} =a.test\nRewriteRule ^ - [F]",
        "RewriteCond expr \"req('USER-AGENT') == 'bot'\"\nRewriteRule ^ - [F]",
        "BrowserMatch bot no\n<Location />\nDeny from env=no\n</Location>",
        "SetEnvIf ^user-.* bot no\n<Location />\nDeny from env=no\n</Location>",
        "<VirtualHost *:80>\n</VirtualHost>\n<VirtualHost *:80>\nServerName a.test\n"
        "RewriteCond %{HTTP_USER_AGENT} bot\nRewriteRule ^ - [F]\n</VirtualHost>",
    ],
)
async def test_headers_in_any_case_and_any_iterable(rules, kind):
    async def slow(key):
        return key

    async def count(scope, receive, send):
        await echo(scope | {"path": str(len(list(scope["headers"])))}, receive, send)

    app = RewriteMiddleware(count, rules=rules, maps={"slow": slow})
    for agent, answer in ((b"bot", "403"), (b"person", "2")):
        assert (
            await ask(app, scope_of("/") | {"headers": kind([(b"HOST", b"a.test"), (b"User-Agent", agent)])}) == answer
        )


@pytest.mark.parametrize("mounted", [False, True])
async def test_an_outer_middleware_sees_the_route_when_the_response_starts(mounted):
    api, seen = FastAPI(), []
    api.get("/page")(lambda: "page")
    api.add_middleware(RewriteMiddleware, rules=ADMIN)
    outer = FastAPI() if mounted else api
    if mounted:
        outer.mount("/", api)

    @outer.middleware("http")
    async def note(request, call_next):
        response = await call_next(request)
        seen.append((request.scope["route"].path, request.scope["path"]))
        return response

    assert await ask(outer, "/old") == '"page"'
    assert seen == [("/page", "/old")]


@pytest.mark.parametrize("target", ["/v1/a", "/v1/a%20b", "/v1/%C3%A9"])
async def test_an_outer_middleware_may_change_the_path_alone(target):
    scope = scope_of(target)
    scope["path"] = scope["path"].removeprefix("/v1")
    assert await ask(RewriteMiddleware(echo, rules=ADMIN), dict(scope)) == scope["path"]
    assert await ask(RewriteMiddleware(echo, rules="RewriteRule ^/[^v] - [F]"), scope) == "403"


@pytest.mark.parametrize(("needed", "answer"), [(0.006, "403"), (0.2, "500")])
async def test_only_a_requests_own_time_counts(monkeypatch, needed, answer):
    """The regex library times the whole process: here, the request's thread and 16 that are just as busy."""
    used = [0.0]

    def timed(text, start, timeout, concurrent):
        used[0] += min(needed, timeout / 17)
        if timeout / 17 < needed:
            raise TimeoutError
        return re.match(b"(/)", text)

    monkeypatch.setattr(budget, "thread_time", lambda: used[0])
    monkeypatch.setattr(Pattern, "_matcher", lambda self, compiled: timed)
    assert await ask(RewriteMiddleware(echo, rules=r"RewriteRule ^/(?:(a+)\1?)*\d - [F]"), "/aa1") == answer


@pytest.mark.parametrize("dialect", ["apache", "helicon"])
@pytest.mark.parametrize("target", ["/text/x%20", "/%09text/x%20%09"])
async def test_h11_takes_a_type_and_a_cookie_from_the_request(target, dialect):
    rules = "RewriteRule ^/(.*) - [T=$1,CO=a:$1:example.com:0:/$1]"
    reply = await call(RewriteMiddleware(echo, rules=rules, dialect=dialect), target)
    assert (b"content-type", b"text/x") in h11.Response(status_code=200, headers=reply.messages[0]["headers"]).headers


async def test_a_bug_in_a_users_map_is_logged_with_its_traceback(caplog):
    async def pages(key):
        return {}[key]

    app = RewriteMiddleware(echo, rules="RewriteRule ^/(.*) /${pages:$1}", maps={"pages": pages})
    assert await ask(app, "/x") == "503"
    assert "in pages\n    return {}[key]" in caplog.text
    assert "KeyError: 'x'" in caplog.text
