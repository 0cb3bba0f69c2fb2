import gc
import logging

import pytest
from helpers import ask, call, echo, scope_of
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from asgi_rewrite import Engine, RewriteMiddleware

SPELLINGS = "/admin //admin /./admin /a/../admin /%61dmin /%2e/admin /a/%2e%2e/admin /%2Fadmin /admin%0A /admin%0a"
GUARDS = [
    ("apache", "RewriteRule ^/admin$ - [F]"),
    ("apache", "RedirectMatch 403 ^/admin$"),
    ("apache", "<Location /admin>\nRequire all denied\n</Location>"),
    ("tomcat", "RewriteRule /admin - [F]"),
    ("helicon", "RewriteRule ^/admin$ - [F]"),
]


@pytest.mark.parametrize("target", [*SPELLINGS.split(), "http://example.com/admin", "HTTP://other//admin%0A"])
@pytest.mark.parametrize(("dialect", "rules"), GUARDS)
async def test_no_spelling_gets_past_a_guard(dialect, rules, target):
    app = Starlette(routes=[Route("/admin", PlainTextResponse("secret"))])
    assert await ask(RewriteMiddleware(app, rules=rules, dialect=dialect), target) == "403"


async def test_spelling_the_document_root_reaches_no_other_path(tmp_path):
    app = RewriteMiddleware(echo, rules="RewriteRule ^/admin - [F]\nRewriteRule ^(/.*)/$ $1", document_root=tmp_path)
    assert await ask(app, f"{tmp_path}/admin/") == f"{tmp_path}/admin"


async def test_a_document_root_that_looks_like_a_url():
    rules = "RewriteRule ^/a /tmp/a [R,L]\nRewriteRule ^/b /tmp/b [L]\nRewriteRule ^/c %{DOCUMENT_ROOT}/c [L]\n"
    app = RewriteMiddleware(echo, rules=rules + "RewriteRule ^ https://b.test%{REQUEST_URI}", document_root="/tmp")
    answers = [await ask(app, path) for path in ("/a", "/b", "/c", "/tmp/d")]
    assert answers == ["302 http://example.com/tmp/a", "/tmp/b", "/c", "302 https://b.test/tmp/d"]


@pytest.mark.parametrize(
    ("target", "answer"),
    [
        ("admin", "400"),
        ("/a#b", "400"),
        ("/" + "a" * 17_000, "414"),
        ("/?" + "a" * 70_000, "414"),
        ("*", "*"),
        ("/a//./b", "/a/b"),
    ],
    ids=range(6),
)
async def test_odd_targets(target, answer):
    assert await ask(RewriteMiddleware(echo, rules="RewriteRule ^/never - [F]"), target) == answer


@pytest.mark.parametrize(
    "rule", ["/x/$1 [R,NE]", "http://$1/ [R]", "- [CO=k:$1:a.test]", "- [CO=$1:v:a.test]", "- [T=$1]"]
)
async def test_no_line_break_reaches_a_header_or_the_log(rule, caplog):
    reply = await call(RewriteMiddleware(echo, rules=f"RewriteRule ^/(.*) {rule}"), "/a%0D%0AX-Evil=1")
    assert reply.status == 500
    assert "Evil" not in str(reply.messages)
    [record] = caplog.records
    assert record.message.isprintable()


@pytest.mark.parametrize("host", ["a/b?c", "a b", "a@b", "a..b", "a:0", "a:x", "[::1", "\u00e9", "a" * 400])
async def test_a_malformed_host_is_refused_once_a_rule_would_use_it(host):
    rules = "".join(f"RewriteCond %{{HTTP_HOST}} =h{n}\nRewriteRule ^/by-host /x\n" for n in range(9))
    app = RewriteMiddleware(echo, rules=rules + "RewriteRule ^/old /new [R,L]")
    assert [await ask(app, path, headers={"host": host}) for path in ("/old", "/by-host", "/a")] == ["400", "400", "/a"]


async def test_two_hosts_are_malformed():
    scope = scope_of("/old")
    scope["headers"].append((b"host", b"other.test"))
    assert await ask(RewriteMiddleware(echo, rules="RewriteRule ^/old /new [R,L]"), scope) == "400"


@pytest.mark.parametrize(("target", "flag"), [("/q/a%20b", "[B]"), ("/p/a%3Fb", "[UnsafeAllow3F]")])
async def test_apaches_own_403_names_the_flag_that_mends_it(target, flag, caplog):
    app = RewriteMiddleware(echo, rules="RewriteRule ^/q/(.*) /x?v=$1\nRewriteRule ^/p/(.*) /x/$1")
    assert await ask(app, target) == "403"
    [record] = caplog.records
    assert record.levelno == logging.WARNING
    assert flag in record.message
    assert record.message.startswith(f"<rules>:{1 if 'q' in target else 2}: ")


EXPLODES = r"^/(a|aa)+\1b$"


@pytest.mark.parametrize(
    "rules",
    [
        f"RewriteRule {EXPLODES} - [F]",
        f"RewriteCond %{{REQUEST_URI}} !{EXPLODES}\nRewriteRule ^ - [L]",
        f'RewriteCond expr "%{{REQUEST_URI}} =~ m#{EXPLODES}#"\nRewriteRule ^ - [F]',
        f"RedirectMatch 403 {EXPLODES}",
        f"SetEnvIf Request_URI {EXPLODES} BAD",
        f"<LocationMatch {EXPLODES}>\nRequire all denied\n</LocationMatch>",
        "RewriteRule ^ - [N=2000000000]",
    ],
)
async def test_running_out_of_time_is_a_500_and_never_a_non_match(rules, caplog):
    assert await ask(RewriteMiddleware(echo, rules=rules), "/" + "a" * 100 + "cb") == "500"
    [record] = caplog.records
    assert record.message.startswith("<rules>:1: 500 ")
    assert "ran out of time" in record.message


async def test_many_patterns_share_one_time_limit():
    rules = "".join(f"RewriteRule [a-z]*[0-9]{{{n % 50 + 1}}}$ - [F]\n" for n in range(5000))
    assert await ask(RewriteMiddleware(echo, rules=rules), "/" + "a" * 390) == "500"


async def test_a_garbage_collection_is_not_held_against_a_request(monkeypatch):
    class Collecting(dict):
        def get(self, key):
            gc.collect()
            clock.append(10)

    clock = [0]
    monkeypatch.setattr("asgi_rewrite.request.budget.thread_time", lambda: clock[-1])
    gc.collect(1)
    rules = f"RewriteRule {EXPLODES} -\nRewriteRule ^ - [E=V:${{m:a}}]\nRewriteRule {EXPLODES} -"
    assert await ask(RewriteMiddleware(echo, rules=rules, maps={"m": Collecting()}), "/ab") == "/ab"
    assert clock == [0, 10]


async def test_a_failure_in_a_look_ahead_ends_the_request():
    rules = (
        f"RewriteCond %{{IS_SUBREQ}} true\nRewriteRule {EXPLODES} -\nRewriteCond /$1 -U\nRewriteRule ^/try/(.*) - [F]"
    )
    assert await ask(RewriteMiddleware(echo, rules=rules), "/try/" + "a" * 100 + "cb") == "500"


async def test_a_long_path_is_no_trouble_for_ordinary_patterns():
    patterns = [
        r"(.*)\.html$",
        r".*bot.*",
        r"^/(.*)/(.*)\.php$",
        r"/([^/]+)/x$",
        r"^/(.+?)/?x$",
        r"\.(gif|png)$",
        "^/(.*)$",
    ]
    rules = "".join(f"RewriteRule {pattern} /{number}\n" for number, pattern in enumerate(patterns))
    assert await ask(RewriteMiddleware(echo, rules=rules), "/abcdefg" * 1000) == "/6"


@pytest.mark.parametrize("text", ["a" * 4000, "aaa(?:a)" * 1000, "[a]" * 4000], ids=["plain", "groups", "sets"])
async def test_long_text_in_a_pattern_that_needs_a_time_limit(text):
    """In one piece, it would take `regex` many seconds to prepare its search."""
    engine = Engine(rules=f"RewriteRule ^/{text}(b+)+$ - [F]")
    decisions = [await engine.decide(scope_of("/" + "a" * length + "b")) for length in (4000, 3999)]
    assert [decision.status for decision in decisions] == [403, None]
