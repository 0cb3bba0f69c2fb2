"""Text from a request never picks a proxy's host, whatever it passed through. Nothing here connects anywhere."""

import base64
from collections import UserDict

import pytest
from helpers import scope_of, write

from asgi_rewrite import Engine

MAPS = "RewriteMap lc int:tolower\nRewriteMap un int:unescape\nRewriteMap esc int:escape\n"
STEERING = ["@other.test/x", ".other.test/x", ":81/x", ":x@other.test/"]


async def upstream(engine, target, **options):
    decision = await engine.decide(scope_of(target, **options))
    return decision.url or decision.status


async def same(key):
    return key


class Echo(UserDict):
    def __missing__(self, key):
        return key

    def __contains__(self, key):
        return True


@pytest.mark.parametrize(
    "rules",
    [
        "RewriteRule ^/api(.*) http://backend${lc:$1} [P]",
        "RewriteRule ^/api(.*) http://backend${un:${esc:${lc:$1}}} [P]",
        "RewriteRule ^/api(.*) http://backend${table:none|$1} [P]",
        "RewriteRule ^/api(.*) http://${lc:backend$1} [P]",
        "RewriteRule ^/api(.*) ${un:${lc:http://backend$1}} [P]",
        "RewriteRule ^/api(.*) http://backend${function:$1} [P]",
        "RewriteRule ^/api(.*) http://backend${mapping:$1} [P]",
        "RewriteRule ^/api(.*) - [E=A:$1]\nRewriteRule ^ http://backend%{ENV:A} [P]",
        "RewriteRule ^/api(.*) - [E=A:http://backend$1]\nRewriteRule ^ %{ENV:A} [P]",
        "RewriteRule ^/api(.*) - [E=A:http://backend$1]\nRewriteRule ^ ${lc:%{ENV:A}} [P]",
        "RewriteRule ^/api(.*) - [E=A:$1,E=B:${lc:%{ENV:A}},E=!A]\nRewriteRule ^ http://backend%{ENV:B} [P]",
        "RewriteRule ^/api(.*) - [E=A:$1]\nRewriteCond %{ENV:A} (.*)\nRewriteRule ^ http://backend%1 [P]",
        "SetEnvIf Request_URI ^/api(.*) A=$1\nRewriteRule ^ http://backend%{ENV:A} [P]",
        'SetEnvIfExpr "%{REQUEST_URI} =~ m#^/api(.*)#" A=$1\nRewriteRule ^ http://backend${lc:%{ENV:A}} [P]',
        "RewriteRule ^/api(.*) http://backend$1\nRewriteRule ^(http.*) $1 [P]",
        "RewriteRule ^(http.*) $1 [P]\nRewriteRule ^/api(.*) http://backend$1 [N]",
    ],
)
async def test_the_host_stays(rules):
    engine = Engine(rules=MAPS + rules, maps={"table": {}, "function": same, "mapping": Echo()})
    assert await upstream(engine, "/api/x") == "http://backend/x"
    assert [await upstream(engine, "/api" + text) for text in STEERING] == [400] * len(STEERING)


@pytest.mark.parametrize("value", ["$1", "${lc:%{ENV:FIRST}}"])
async def test_the_host_stays_across_a_restart(tmp_path, value):
    rules = f"RewriteEngine On\nRewriteRule ^api(.*) next [E=FIRST:$1,E=A:{value},L]\n"
    write(tmp_path, {".htaccess": rules + "RewriteRule ^next http://backend%{ENV:REDIRECT_A} [P]"})
    engine = Engine(rules=MAPS, document_root=tmp_path, htaccess=True)
    assert await upstream(engine, "/api/x") == "http://backend/x"
    assert [await upstream(engine, "/api" + text) for text in STEERING] == [400] * len(STEERING)


@pytest.mark.parametrize("target", ["${lc:$1}", r"\L$1", "(?1$1:/)"])
async def test_the_host_stays_in_helicon(target):
    engine = Engine(
        rules=f"RewriteMap lc int:tolower\nRewriteProxy ^/api(.*) http://backend{target}", dialect="helicon"
    )
    assert await upstream(engine, "/api/x") == "http://backend/x"
    assert [await upstream(engine, "/api" + text) for text in STEERING] == [400] * len(STEERING)


async def test_a_domain_written_inside_a_key_stays():
    engine = Engine(rules=MAPS + "RewriteRule ^/(.*) http://${lc:$1.internal}/ [P]")
    assert [await upstream(engine, own) for own in ("/Shop", "/other.test/")] == ["http://shop.internal/", 400]


async def test_a_map_that_decodes_its_key_cannot_make_a_user_of_the_host():
    engine = Engine(
        rules="RewriteRule ^/(.*) http://backend${m:$1} [P]", maps={"m": lambda key: base64.b64decode(key).decode()}
    )
    assert await upstream(engine, "/" + base64.b64encode(b"@other.test/").decode()) == 400


@pytest.mark.parametrize(
    "rules",
    [
        "RewriteRule ^/(a) http://backend${table:$1}/ [P]",
        "RewriteRule ^/(a) http://backend${function:$1}/ [P]",
        "RewriteRule ^/(a) - [E=A:${table:$1}]\nRewriteRule ^ http://backend${lc:%{ENV:A}}/ [P]",
        "RewriteRule ^ - [E=A::8080]\nRewriteRule ^ http://backend%{ENV:A}/ [P]",
        "SetEnvIf Request_URI ^/a A=backend:8080\nRewriteRule ^ http://%{ENV:A}/ [P]",
        "RewriteRule ^/a(.*) - [E=A:http://backend:8080/$1]\nRewriteRule ^ %{ENV:A} [P]",
        "RewriteRule ^/a(.*) ${lc:http://BACKEND:8080/$1} [P]",
    ],
)
async def test_the_sites_own_text_may_name_a_host(rules):
    engine = Engine(rules=MAPS + rules, maps={"table": {"a": ":8080"}, "function": lambda key: ":8080"}, strict=True)
    assert await upstream(engine, "/a", headers={"host": "example.com:8080"}) == "http://backend:8080/"


@pytest.mark.parametrize(
    "rules",
    [
        "\nRewriteRule ^/(.*) http://${lc:$1}/ [P]",
        "RewriteRule ^/(.*) - [E=A:$1]\nRewriteRule ^ http://%{ENV:A}/ [P]",
        "RewriteRule ^/(.*) - [E=A:${lc:$1},E=B:http://%{ENV:A}]\nRewriteRule ^ ${lc:%{ENV:REDIRECT_B}}/ [P]",
    ],
)
def test_start_up_sees_that_clients_choose_the_host(rules, caplog):
    Engine(rules=MAPS + rules)
    (warning,) = caplog.messages
    assert warning.startswith("<rules>:5:")
    assert "the upstream host comes from the request" in warning
