"""Reading the path and the host that a client sent."""

import pytest
from helpers import ask, echo, scope_of, write
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles

from asgi_rewrite import Engine, RewriteMiddleware
from asgi_rewrite.base.urls import escape_path_upper, is_tidily_escaped
from asgi_rewrite.request import client

PIECES = ["/", "/", "/", "a", "b.c", ".", ".ht", "%20", "%C3%A9", "%c3%a9", "%FF", "%25", "%2F", "%2E", "%3F", "%23"]
PIECES += ["%0A", "%00", "%61", "%", "%5C", "=", "%EF%BF%BD", "secret%20file", "%2520"]
RULES = r"""
RewriteEngine On
RewriteCond %{THE_REQUEST} secret%20file
RewriteRule ^ - [F]
RewriteRule ^a(.*)$ $1 [L]
RewriteRule ^b\.c(.*)$ /moved/$1 [R,L]
RewriteRule ^(é.*)$ - [E=SEEN:$1]
"""


@pytest.mark.parametrize("byte", range(256))
def test_a_tidy_escape_is_the_one_that_we_would_write(byte):
    target = b"/a%%%02Xb" % byte
    is_ours = escape_path_upper(b"/a%cb" % byte) == target
    assert bool(is_tidily_escaped(target)) == (is_ours and byte >= 0x20 and byte != 0x7F)
    assert bool(is_tidily_escaped(b"/a%cb" % byte)) == (not is_ours)


@pytest.mark.parametrize("slashes", ["On", "Off", "NoDecode"])
async def test_decoding_a_tidy_path_early_changes_no_answer(slashes, rng, tmp_path, monkeypatch):
    root = write(tmp_path, {".htaccess": RULES, "secret file": "kept in", "é/index.html": "page", "%20": "percent"})
    engine = Engine(rules=f"AllowEncodedSlashes {slashes}", document_root=root, htaccess=True)
    files = Starlette(routes=[Mount("/", StaticFiles(directory=root, html=True))])
    apps = [RewriteMiddleware(app, engine=engine) for app in (echo, files)]
    targets = sorted({"/" + "".join(rng.choices(PIECES, k=rng.randint(1, 3))) for _ in range(500)})

    async def answers():
        decisions = [await engine.decide(scope_of(target)) for target in targets]
        return [(one, one.env) for one in decisions], [await ask(app, target) for app in apps for target in targets]

    early = await answers()
    monkeypatch.setattr(client, "is_tidily_escaped", lambda target: None)
    assert await answers() == early
    assert sum("%" in target and bool(is_tidily_escaped(target.encode())) for target in targets) > 50


async def test_a_path_that_was_changed_further_out_counts_for_an_escaped_target_too():
    app = RewriteMiddleware(echo, rules="RewriteRule ^/closed - [F]")
    assert await ask(app, scope_of("/caf%C3%A9", path="/closed")) == "403"


@pytest.mark.parametrize(
    ("hosts", "answer"),
    [
        ([(b"Host", b"a.test")], "302 http://a.test/b"),
        ([(b"host", b"a.test"), (b"host", b"a.test")], "400"),
        ([(b"host", b"a.test/x")], "400"),
        ([(b"host", b"")], "302 http://127.0.0.1/b"),
        ([], "302 http://127.0.0.1/b"),
    ],
)
async def test_the_host_of_a_redirect(hosts, answer):
    app = RewriteMiddleware(echo, rules="RewriteRule ^/a /b [R]")
    assert [await ask(app, scope_of("/a") | {"headers": hosts}) for _ in range(2)] == [answer] * 2
