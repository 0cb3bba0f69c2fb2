"""What explain and test say about headers."""

import json

import pytest
from click.testing import CliRunner
from helpers import write

from asgi_rewrite.cli import main

RULES = """DocumentRoot .
AddCharset utf-8 .css
ExpiresActive On
ExpiresByType text/css A60
Header set X-A one
Header append X-A two
Header unset Expires
Header set X-B 1 env=B
RequestHeader set X-C 1
Redirect /old /new
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"site.conf": RULES, "a.css": ""}))

    def invoke(command, argument, *flags):
        if command == "test":
            argument = str(write(tmp_path, {"cases": argument}) / "cases")
        return CliRunner().invoke(main, [command, "site.conf", argument, "--modules", "all", *flags])

    return invoke


def test_explain_names_the_line_behind_each_header(run):
    (request,) = json.loads(run("explain", "/a.css", "--json").stdout)["requests"]
    said = [(step["line"], step["subject"]) for step in request["steps"] if step["kind"] == "header"]
    assert said.pop(3)[1].startswith("sets Expires: ")
    assert said == [
        (9, "sets the request's X-C: 1"),
        (2, "changes Content-Type: text/css; charset=utf-8"),
        (4, "sets Cache-Control: max-age=60"),
        (5, "sets X-A: one"),
        (6, "changes X-A: one, two"),
        (7, "removes Expires"),
        (8, "skipped: its condition is false"),
    ]
    headers = [["content-type", "text/css; charset=utf-8"], ["cache-control", "max-age=60"], ["x-a", "one, two"]]
    assert request["response"] == {"status": 200, "supposed": True, "headers": headers}


def test_explain_gives_no_type_to_what_is_no_file(run):
    assert "headers of a supposed 200:\n  X-A: one, two\nnote: " in run("explain", "/b.css").stdout


def test_a_case_can_expect_headers(run):
    result = run(
        "test", '/a.css 200 --expect "x-a: one, two" --expect Cache-Control --absent X-B\n/old 302 --absent X-A'
    )
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "2 passed, 0 failed")


def test_a_wrong_header_fails_its_case(run):
    result = run("test", '/a.css 200 --expect "X-A: one" --expect X-B --absent Cache-Control')
    assert result.exit_code == 1
    assert "expected: 200, X-A: one, some X-B, no Cache-Control" in result.stdout
    assert ", X-A: one, two, no X-B, Cache-Control: max-age=60\n" in result.stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--expect X-A: one two", "at most one target"),
        ('--absent "X-A: 1"', "cannot take"),
        ("--expct X-A", "--expect?"),
    ],
)
def test_a_malformed_case(run, options, words):
    result = run("test", f"/a.css 200 {options}")
    assert result.exit_code == 2 and words in result.output
