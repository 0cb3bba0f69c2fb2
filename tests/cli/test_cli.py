import json
import os
import pty
import subprocess
import sys

import pytest
from cases import free_port
from click.testing import CliRunner
from helpers import echo, write
from processes import Process, raw_request, serving

from asgi_rewrite import Engine
from asgi_rewrite.cli import main

RULES = """\
RewriteRule ^/old/(.*) /new/$1 [R=301,L]
RewriteRule ^/new/first$ /new/second [R=301,L]
RewriteRule ^/ping$ /pong [R,L]
RewriteRule ^/pong$ /ping [R,L]
RewriteCond %{HTTP_ACCEPT} turtle
RewriteCond ${slugs:$1} (.+)
RewriteRule ^/term/(.*) /data?id=%1 [L]
RewriteRule ^/api/(.*) http://backend.invalid/$1 [P]
RewriteCond %{REQUEST_METHOD} =POST
RewriteRule ^/gone - [G]
"""
SLUGS = {"pen": "7"}
APP = echo
MAP = "--map=slugs=test_cli:SLUGS"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"r.conf": RULES}))
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_check_shows_everything_at_once(folder):
    write(folder, {"www/.htaccess": "Options -Indexes\nRewriteEngine On\nRewriteRule a b [QSAA]\nRewriteRule ^c $1"})
    result = run("check", "www")
    assert result.exit_code == 1
    assert result.stdout.splitlines() == [
        "www/.htaccess:3: error: unknown flag QSAA [invalid]",
        "    RewriteRule a b [QSAA]",
        "    fix: did you mean QSA?",
        "www/.htaccess:4: warning: $1 is always empty: the pattern has no groups [empty-reference]",
        "    RewriteRule ^c $1",
        "    fix: put (...) round the part to keep",
        "skipped, and no visitor will miss them:",
        "    www/.htaccess:1  Options -Indexes",
        "1 rule, 1 error, 1 warning, 1 line skipped",
    ]
    assert "r.conf:4: warning: redirect loop, with line 3" in run("check", "r.conf", MAP).stdout
    assert run("check", "r.conf", MAP, "--ignore=redirect-loop").exit_code == 0


def test_explain():
    result = run("explain", "r.conf", "/term/pen", MAP, "-H", "Accept: text/turtle")
    assert result.stdout.splitlines() == [
        "GET http://localhost/term/pen",
        "pass 1: /term/pen",
        '  ... 4 rules did not match on "/term/pen" (r.conf:1 to r.conf:4)',
        "  r.conf:7  RewriteRule ^/term/(.*) /data?id=%1 [L]",
        '    "/term/pen" -> match $1="pen"',
        "    r.conf:5  RewriteCond %{HTTP_ACCEPT} turtle",
        '      "text/turtle" -> true',
        '    map slugs: "pen" -> "7"',
        "    r.conf:6  RewriteCond ${slugs:$1} (.+)",
        '      "7" -> true %1="7"',
        "    => /data?id=7",
        "decision: rewrite to /data?id=7",
        "  Vary: Accept",
    ]


async def test_the_same_trace_from_python():
    trace = await Engine(config="r.conf", maps={"slugs": SLUGS}).explain("/gone", method="POST")
    assert trace.decision.status == 410
    assert [(step.line, step.matched) for step in trace.steps[-2:]] == [(10, True), (9, True)]
    shown = subprocess.run(
        [sys.executable, "-m", "asgi_rewrite", "explain", "r.conf", "/gone", "-X", "POST"],
        capture_output=True,
        text=True,
    )
    assert shown.stdout.endswith(f"{trace}\n")


async def test_long_runs_are_folded():
    hosts = "".join(f"RewriteCond %{{HTTP_HOST}} =h{n}\nRewriteRule ^ /{n} [L]\n" for n in range(500))
    agents = "".join(f"RewriteCond %{{HTTP_USER_AGENT}} bot{n} [OR]\n" for n in range(500))
    trace = await Engine(rules=f"{hosts}{agents}RewriteCond %{{HTTPS}} off\nRewriteRule ^ - [F]").explain("/")
    folded = [line.strip() for line in str(trace).splitlines() if "..." in line]
    assert folded == [
        '... 500 rules did not match on "/" (<rules>:2 to <rules>:1000)',
        '... 500 conditions were false on "" (<rules>:1001 to <rules>:1500)',
    ]


def test_explain_follows_redirects_and_names_a_loop():
    chain = json.loads(run("explain", "r.conf", "/old/first", "-L", "--json").stdout)
    assert [request["url"][16:] for request in chain["requests"]] == ["/old/first", "/new/first", "/new/second"]
    assert chain["decision"]["action"] == "pass"
    loop = run("explain", "r.conf", "https://a.test/ping", "-L")
    assert loop.exit_code == 1
    assert "redirect loop: https://a.test/ping -> https://a.test/pong -> https://a.test/ping" in loop.stdout


def test_control_characters_are_shown_escaped():
    output = run("explain", "r.conf", "/old/%1B[31m%0A\x1b%FF").stdout
    assert output.replace("\n", "").isprintable()
    assert r'$1="\x1b[31m\n\x1b\xff"' in output


def test_colour_only_on_a_terminal():
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-m", "asgi_rewrite", "explain", "r.conf", "/a"], stdout=theirs, env={}, check=True)
    assert b"\x1b[" in os.read(ours, 9999)
    os.close(ours)
    os.close(theirs)


CASES = """\
# whereto's lines
/old/a 301 /new/a
/old/café 301 http://localhost/new/caf%C3%A9   # either case of hex
/old/first 301 /new/first
/plain 200
/plain pass
/gone 410 -X POST
/term/pen rewrite /data?id=7 -H "Accept: text/turtle"
/api/x?k=1 proxy http://backend.invalid/x?k=1
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_test_reports_chains_and_unreached_rules(folder, encoding):
    write(folder, {"cases": CASES.encode(encoding)})
    result = run("test", "r.conf", "cases", MAP)
    assert result.exit_code == 0
    assert result.stdout.replace("http://localhost", "").splitlines() == [
        "1 redirect chain:",
        "    cases:4  /old/first -> /new/first -> /new/second",
        "2 rules that no case reached:",
        "    r.conf:3  RewriteRule ^/ping$ /pong [R,L]",
        "    r.conf:4  RewriteRule ^/pong$ /ping [R,L]",
        "8 passed, 0 failed",
    ]
    assert [run("test", "r.conf", "cases", MAP, flag).exit_code for flag in ("--max-hops=1", "--require-coverage")] == [
        1,
        1,
    ]


@pytest.mark.parametrize(
    "case",
    [
        "/old/a 302 /new/a",
        "/old/a 301 /new/b",
        "/old/a 301 http://b.test/new/a",
        "/old/a 200",
        "/a rewrite",
        "/a proxy",
        "/ping 302 /pong",
    ],
)
def test_test_fails(folder, case):
    write(folder, {"cases": case})
    result = run("test", "r.conf", "cases")
    assert result.exit_code == 1
    assert "redirect loop" in result.stdout if "ping" in case else "\n    decision: " in result.stdout
    assert json.loads(run("test", "r.conf", "cases", "--json").stdout)["failed"] == 1


def test_a_long_list_shows_progress(folder):
    write(folder, {"cases": "".join(f"/old/{n} 301 /new/{n}\n" for n in range(1000))})
    result = run("test", "r.conf", "cases", "--json")
    assert json.loads(result.stdout)["passed"] == 1000
    assert "500/1000 cases" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("check none.conf", "does not exist"),
        ("check r.conf --map slugs", "NAME=module:object"),
        ("check r.conf --map a=none:x", "cannot import"),
        ("check r.conf --map a=test_cli:RULES", "not usable"),
        ("explain r.conf page", "neither a path"),
        ("explain r.conf http://a:x/", "Port"),
        ("explain r.conf / -H Accept", "not a header"),
        ("test r.conf r.conf", "r.conf:1: error"),
        ("serve r.conf --app test_cli:RULES", "not an ASGI application"),
    ],
)
def test_wrong_usage_is_2(arguments, said):
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert said in result.stderr


@pytest.mark.parametrize("arguments", ["explain bad /", "test bad bad", "serve bad"])
def test_broken_rules_are_1(folder, arguments):
    write(folder, {"bad": "RewriteRule a b [X]"})
    result = run(*arguments.split())
    assert result.exit_code == 1
    assert "bad:1: error: unknown flag X" in result.stderr


def serve(*arguments):
    port = free_port()
    return serving(Process([sys.executable, "-m", "asgi_rewrite", "serve", *arguments, f"--port={port}"], port))


def test_serve_redirects_alone_and_follows_edits(folder):
    with serve("r.conf", "--reload") as server:
        assert [raw_request(server.port, path).status for path in ("/old/a", "/r.conf")] == [301, 404]
        assert "http://127.0.0.1:" in server.output
        write(folder, {"r.conf": "Redirect gone /old"})
        server.wait_until(lambda: raw_request(server.port, "/old/a").status == 410)


def test_serve_files_or_an_application(folder):
    write(
        folder,
        {
            "www/.htaccess": "RewriteEngine On\nRewriteRule ^a$ page.txt",
            "www/page.txt": "text",
            "www/index.html": "front",
        },
    )
    with serve("www") as server:
        assert [raw_request(server.port, path).text for path in ("/a", "/")] == ["text", "front"]
        assert [raw_request(server.port, path).status for path in ("/.htaccess", "/none")] == [403, 404]
    with serve("www", "--app", "test_cli:APP") as server:
        assert raw_request(server.port, "/a").text == "/page.txt"
