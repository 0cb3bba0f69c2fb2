import json
import sys

import pytest
from click.testing import CliRunner
from helpers import echo, write
from starlette.applications import Starlette
from starlette.routing import Route

from asgi_rewrite.cli import main

APP = Starlette(routes=[Route(path, lambda request: None) for path in ("/about", "/news/{year:int}", "/é")])
BARE = echo


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def findings(folder, table, *flags, rules=None):
    write(folder, {"t.csv": table, "r.conf": rules or ""})
    result = run("check", *(("r.conf", "--redirects") if rules else ()), "t.csv", "--json", *flags)
    found = [f"{one['line']}: {one['message']}" for one in json.loads(result.stdout)["findings"]]
    assert result.exit_code == bool(found)
    return found


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        ("/a,/b\n/b,/c\n/c,/a\n", ["1: redirect loop: /a -> /b -> /c -> /a, by rows 1, 2, 3"]),
        ("/a,/B/\n/b,/c\n", ["1: redirect chain: /a -> /B/ -> /c, by rows 1, 2"]),
        ("/a,/b\n/b,,410\n", ["1: redirect chain: /a -> /b -> 410, by rows 1, 2"]),
        ("/a?q=x y&%3D=1,/b/c\n/b/*,/d/*\n", ["1: redirect chain: /a?%3D=1&q=x%20y -> /b/c -> /d/c, by rows 1, 2"]),
        ("/a/*,/b/*\n/b/x,/a/x\n", ["2: redirect loop: /b/x -> /a/x -> /b/x, by rows 2, 1"]),
        (
            "a.test/x,b.test/x\nb.test/x,a.test/x\n",
            ["1: redirect loop: https://a.test/x -> https://b.test/x -> https://a.test/x, by rows 1, 2"],
        ),
        (
            "/About,/about\n/same,/same\n/a,https://other.test/b\n/b,/c\n/*,/en/*\n/en/*,/en/*\n/c,/c\n/about,/about\n",
            [],
        ),
    ],
)
def test_loops_and_chains(folder, table, wanted):
    assert findings(folder, table) == wanted


def test_a_tree_that_moves_into_itself(folder):
    assert findings(folder, "/*,/en/*\n")[0].startswith("1: redirect loop: /any-page -> /en/any-page -> /en/en/any")


def test_a_loop_with_the_rules(folder):
    rules = "RewriteRule ^/b$ /a [R,L]\nRewriteRule ^/d$ /e [R,L]"
    assert findings(folder, "/a,/b\n/c,/d\n", rules=rules) == [
        "1: redirect loop: /a -> /b -> /a, by row 1 and the rules"
    ]


def test_new_urls_that_no_route_takes(folder):
    table = "/1,/about#us\n/2,/abuot\n/3,https://b.test/x\n/4/*,/news/*\n/5/*,/nwes/*\n/6,/é\n/7,/alias\n/8,/r.conf\n"
    flags = "--app=test_lint_tables:APP", "--document-root=."
    assert findings(folder, table, *flags, rules="RewriteRule ^/alias$ /about") == [
        "2: no route takes the new URL, /abuot",
        "5: no route takes the new URL, /nwes/*",
    ]
    assert "were not checked" in findings(folder, table, "--app=test_lint_tables:BARE")[0]


def test_the_other_commands_take_a_table(folder):
    write(folder, {"t.tsv": "/a\t/b\n/c\t/d\n", "cases": "/a 301 /b", "bad.csv": "/a,/b\n/c,\n"})
    assert "  t.tsv:1  /a,/b\n" in run("explain", "t.tsv", "/A/").stdout
    result = run("test", "t.tsv", "cases", "--require-coverage")
    assert (result.exit_code, result.stdout.splitlines()[1]) == (1, "    t.tsv:2  /c,/d")
    assert "bad.csv:2: error: the row has no new URL" in run("serve", "bad.csv").stderr
    assert run("check", "t.tsv", "--redirects", "bad.csv").exit_code == 2
