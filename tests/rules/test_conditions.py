"""Conditions of which a part is decided when they are compiled."""

import pytest
from helpers import scope_of

from asgi_rewrite import Engine


@pytest.mark.parametrize(
    ("condition", "holds_for"),
    [
        ("%{HTTPS} off", {"http", "ws", None}),
        ("%{HTTPS} !off", {"https", "wss"}),
        ("%{HTTPS} !=on", {"http", "ws", None}),
        ("%{HTTPS} =ON [NC]", {"https", "wss"}),
        ("%{HTTPS} =ON", set()),
        ("%{HTTPS} !^1$", {"http", "ws", "https", "wss", None}),
        ("%{HTTPS} ^o", {"http", "ws", "https", "wss", None}),
        ("%{HTTPS} o[^n]+", {"http", "ws", None}),
        ("%{REQUEST_SCHEME} http", {"http", "ws", "https", "wss", None}),
        ("%{REQUEST_SCHEME} ^HTTP$ [NC]", {"http", "ws", None}),
        ("%{HTTPS}s ^ons$", {"https", "wss"}),
    ],
)
async def test_a_test_of_the_scheme(condition, holds_for):
    engine = Engine(rules=f"RewriteCond {condition}\nRewriteRule ^ - [F]")
    schemes = ["http", "ws", "https", "wss", None]
    assert {own for own in schemes if (await engine.decide(scope_of("/", scheme=own))).status} == holds_for


async def test_the_scheme_can_still_be_captured():
    engine = Engine(rules="RewriteCond %{REQUEST_SCHEME} ^http(.*)\nRewriteRule ^ /by-%1")
    assert (await engine.decide(scope_of("/", scheme="https"))).path == "/by-s"


@pytest.mark.parametrize("test", [".", "a", "^a", "^$", ".*", "!b", "^a?$", "(a|)$", "=a", '=""'])
@pytest.mark.parametrize("value", ["a", "", None])
async def test_vary_names_a_header_only_if_it_was_sent(test, value):
    engine = Engine(rules=f"RewriteCond %{{HTTP:X-A}} {test}\nRewriteRule ^ /b")
    decision = await engine.decide(scope_of("/", headers={"x-a": value}))
    assert decision.response_headers == ((b"vary", b"X-A"),) * (decision.path == "/b" and value is not None)
