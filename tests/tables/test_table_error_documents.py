import json

import pytest
from click.testing import CliRunner
from helpers import call, echo, write

from asgi_rewrite import RewriteMiddleware
from asgi_rewrite.cli import main

TABLE = "/sale,,410\n/shop/*,,410\n/old,/new\n"
DOCUMENTS = {
    '"No more"': (410, "", "No more"),
    "/gone.html?why": (410, "", "/gone.html?why"),
    "https://a.test/gone": (302, "https://a.test/gone", None),
}


@pytest.mark.parametrize("document", DOCUMENTS)
async def test_a_410_row_gets_its_error_document(tmp_path, document):
    table = write(tmp_path, {"t.csv": TABLE + "/gone.html,/elsewhere\n"}) / "t.csv"
    app = RewriteMiddleware(echo, redirects=table, rules=f"ErrorDocument 410 {document}", modules="all")
    status, location, text = DOCUMENTS[document]
    for target in ("/sale", "/shop/caf%C3%A9"):
        reply = await call(app, target)
        assert (reply.status, reply.header("location")) == (status, location)
        assert text is None or reply.text == text
    assert (await call(app, "/old")).summary == "301 /new"


@pytest.mark.parametrize(
    ("rules", "final"),
    [
        *((f"ErrorDocument 410 {document}", wanted[0]) for document, wanted in DOCUMENTS.items()),
        ("ErrorDocument 410 /gone\nRewriteEngine On\nRewriteRule ^/gone$ /sorry [R=303,L]", 303),
    ],
)
def test_a_log_is_judged_by_the_final_status(tmp_path, monkeypatch, rules, final):
    statuses = (200, 302, 303, 410)
    log = "".join(f'192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /sale HTTP/1.1" {one} 1\n' for one in statuses)
    monkeypatch.chdir(write(tmp_path, {"t.csv": TABLE, "r.conf": rules, "access.log": log}))
    arguments = ["test", "r.conf", "access.log", "--redirects", "t.csv", "--modules", "all", "--json"]
    found = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)
    [difference] = found["differences"]
    assert found["passed"] == 1
    assert difference["count"] == 3
    assert [(row["file"], row["line"]) for row in found["unreached"]] == [("t.csv", 2), ("t.csv", 3)]
    assert str(final) in difference["examples"][0]["got"]
    (tmp_path / "access.log").write_text(log.splitlines()[statuses.index(final)])
    assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0


@pytest.mark.parametrize("document", ['"No more"', "/gone.html"])
def test_a_difference_is_put_down_to_the_row_and_the_page_counts_as_reached(tmp_path, monkeypatch, document):
    rules = f"ErrorDocument 410 {document}\nRewriteRule ^/gone.html$ /sorry [L]"
    log = '192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /sale HTTP/1.1" 200 1\n'
    monkeypatch.chdir(write(tmp_path, {"t.csv": "/sale,,410\n", "r.conf": rules, "access.log": log}))
    arguments = ["test", "r.conf", "access.log", "--redirects", "t.csv", "--modules", "all", "--json"]
    found = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)
    assert [difference["rule"]["text"] for difference in found["differences"]] == ["/sale,,410"]
    assert [row["line"] for row in found["unreached"]] == ([] if document == "/gone.html" else [2])
