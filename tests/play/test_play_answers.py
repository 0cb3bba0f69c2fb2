"""What play says is what the engine says on a real disk, and what `asgi-rewrite test` then confirms."""

import re
import subprocess
import textwrap
from pathlib import Path

import cases
import pytest
from click.testing import CliRunner
from helpers import write
from needs import find, needs_httxt2dbm
from playing import findings, outcomes, playing

from asgi_rewrite import Engine
from asgi_rewrite.cli import main
from asgi_rewrite.play.opening import Opening
from asgi_rewrite.play.outcomes import outcome_of
from asgi_rewrite.runtime.visits import Visit

NESTING = cases.load(Path(cases.__file__).parent / "apache/directory/nesting.toml")


@pytest.fixture(scope="module")
def play():
    with playing() as running:
        yield running


@pytest.mark.parametrize("case", [case for case in NESTING if "links" not in case][::3], ids=lambda case: case["id"])
async def test_the_pretend_disk_gives_the_real_ones_answers(play, case):
    urls = [f"http://example.com{request['target']}" for request in case["requests"]]
    with cases.document_root(case) as root:
        rules = case.get("config", "").replace(cases.ROOT, str(root))
        engine = Engine(rules=rules, document_root=root, htaccess=True)
        expected = [outcome_of(Visit(url), (await engine.explain(url)).decision) for url in urls]
    files = "".join(f"{name}\n{textwrap.indent(text, '  ')}\n" for name, text in case["files"].items())
    answer = play.run(rules, *urls, root=str(root), files=files.replace(cases.ROOT, str(root)))
    assert outcomes(answer) == [f"{outcome['label']} {outcome['short']}" for outcome in expected]


def test_listed_files_serve_as_maps_includes_and_folders(play):
    rules = """Include conf/*.conf
        RewriteMap pages txt:pages.txt
        RewriteRule ^/p/(.*) ${pages:$1} [R=301,L]
        RewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} -d [OR]
        RewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} -s
        RewriteRule ^ - [F]"""
    files = "pages.txt\n  a /b\nconf/one.conf\n\tRewriteRule ^/gone - [G]\nempty/\nimages/a.png\n"
    answer = play.run(rules, "/p/a", "/gone", "/empty", "/images/a.png", "/images/b.png", files=files)
    assert outcomes(answer) == ["301 /b", "410 Gone", "403 Forbidden", "403 Forbidden", "pass unchanged"]
    assert findings(answer, "sandbox") == {}


def test_files_lie_under_the_rules_own_document_root(play):
    rules = """<VirtualHost *:80>
        DocumentRoot /srv/site
        <Directory /srv/site>
        RewriteEngine On
        RewriteCond %{REQUEST_FILENAME} !-f
        RewriteRule ^ index.php [L]
        </Directory>
        </VirtualHost>"""
    answer = play.run(rules, "/a.css", "/b.css", files="a.css\nindex.php")
    assert outcomes(answer) == ["pass unchanged", "rewrite /index.php"]


def test_an_access_file_in_a_folder(play):
    answer = play.run("RewriteEngine On\nRewriteRule ^a$ b [L]", "/blog/a", "/a", context="htaccess", folder="blog")
    assert outcomes(answer) == ["rewrite /blog/b", "pass unchanged"]


def test_rules_that_would_not_start_get_no_outcomes(play):
    answer = play.run("RewriteRule ^/a /b\nRewriteRul ^/b /c", "/a")
    assert (answer["results"], findings(answer, "error")) == (None, {2: "unknown directive RewriteRul"})


def test_a_bad_url_spoils_only_its_row(play):
    first, blank, last, header = play.run("", "example.com", " ", "/", "/ -H x")["results"]
    assert "neither a path" in first["problem"] and "not a header" in header["problem"]
    assert (blank, last["hops"][0]["label"]) == (None, "pass")


def test_a_look_ahead_stays_inside_the_rule_that_asked(play):
    rules = "RewriteRule ^/b - [F]\nRewriteCond /b !-U\nRewriteRule ^/a /c"
    *_, rule = play.run(rules, "/a")["results"][0]["hops"][0]["way"]
    inside = [(item["kind"], item["state"]) for item in rule["children"]]
    assert rule["state"] == "applied"
    assert inside == [("pass", ""), ("rule", "applied"), ("condition", "held"), ("result", "")]


def test_a_long_way_is_cut(play):
    way = play.run("RewriteRule ^/(a{0,400})$ /$1a [N]", "/")["results"][0]["hops"][0]["way"]
    assert len(way) < 200 and any("more steps" in item.get("text", "") for item in way)


def test_the_saved_file_passes_as_it_is(play, tmp_path):
    rules = """RewriteMap m prg:/bin/cat
        RewriteRule ^/old/(.*) /new/$1 [R=301,L]
        RewriteRule ^/away https://other.test/a#b [R,NE,L]
        RewriteRule ^/in/(.*) /app?q=$1 [B,QSA,L]
        RewriteRule ^/api/(.*) http://backend/$1 [P]
        RewriteRule ^/loop /loop [R,L]
        RewriteRule ^/map/(.*) /${m:$1} [L]
        RewriteCond %{REQUEST_METHOD} POST
        RewriteCond %{HTTP:X-Note} ^a."b"
        RewriteCond %{HTTP_ACCEPT} json
        RewriteRule ^/form - [F]"""
    urls = ["/old/a b?c=é", "https://a.test/old/'x", "/away", "/in/thé?a=\\", "/api/a?b", "/x#y", "//x/../y", "/%zz"]
    urls += ["POST /form -H 'X-Note: a \"b\" #\\'", "/form", "/old/a -H 'Host: b.test:81'", "/loop", "/map/a"]
    answer = play.run(rules, *urls, requests={"headers": "Accept: application/json\n\n"})
    assert outcomes(answer)[8:10] == ["403 Forbidden", "pass unchanged"]
    write(tmp_path, {"r.conf": rules, "cases.txt": answer["cases"]})
    result = CliRunner().invoke(main, ["test", str(tmp_path / "r.conf"), str(tmp_path / "cases.txt")])
    assert result.exit_code == 0 and "11 passed, 0 failed" in result.output, answer["cases"] + result.output
    assert [line.split()[1] for line in answer["cases"].splitlines()[1:] if line[0] == "#"] == ["/loop", "/map/a"]


def test_a_redirect_table(play, tmp_path):
    table = "Old;New\n/thé;/tea\n/blog/*;/news/*\nhttps://bücher.test/a;/b\n"
    (tmp_path / "moved.csv").write_bytes(table.encode("cp1252"))
    site = Opening(tmp_path / "moved.csv")()["site"]
    answer = play.run(site.pop("rules"), "/thé?a=1", "/blog/x", "https://xn--bcher-kva.test/a", "/", **site)
    assert outcomes(answer) == ["301 /tea?a=1", "301 /news/x", "301 /b", "pass unchanged"]
    assert play.run(table, requests={"suggest": True}, context="table")["urls"][:3] == ["/", "/thé", "/blog/page"]
    assert list(findings(play.run("/a,/b\n/c,/d,299", context="table"), "error")) == [2]


def test_a_loop_behind_a_load_balancer_is_explained(play):
    rules = "RewriteCond %{HTTPS} off\nRewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R=301,L]"
    balanced, direct = play.run(rules, "/ -H 'X-Forwarded-Proto: https'", "/")["results"]
    assert (balanced["loop"], direct["loop"]) == (True, False) and "load balancer" in balanced["notes"][0]


def test_what_the_engine_imports_late_is_there(play):
    rules = "AddType text/x-a .a\nRewriteRule ^/a /%{ASGI:route}%{TIME_YEAR}?%{SCRIPT_USER}%{SCRIPT_GROUP}"
    assert re.match(r"rewrite /\d{4}", outcomes(play.run(rules, "/a.a", files="a.a", modules=["mime"]))[0])


def test_error_documents_and_folder_indexes(play):
    rules = "ErrorDocument 410 /gone.html\nDirectoryIndex home.html\nRewriteRule ^/old - [G]"
    answer = play.run(rules, "/old", "/d", "/d/", files="gone.html\nd/home.html", modules=["errors", "dir"])
    assert outcomes(answer) == ["410 Gone", "301 /d/", "rewrite /d/home.html"]
    way = answer["results"][0]["hops"][0]["way"]
    assert [(item["kind"], item["line"]) for item in way[1:3]] == [("rule", 3), ("note", 1)]


@needs_httxt2dbm  # for htpasswd, which is in the same package
@pytest.mark.parametrize("kind", ["-m", "-B", "-2", "-5", "-d", "-s"])
def test_a_listed_password_file(play, kind):
    users = subprocess.run([find("htpasswd"), "-nb", kind, "ann", "hello"], capture_output=True, text=True).stdout
    rules = "AuthType Basic\nAuthName a\nAuthUserFile /etc/users\nRequire valid-user"
    urls = [f"/ -H 'Authorization: Basic {sent}'" for sent in ("YW5uOmhlbGxv", "YW5uOndyb25n")]
    answer = play.run(rules, *urls, context="htaccess", modules=["auth_basic"], files=f"/etc/users\n  {users}")
    assert outcomes(answer) == ["pass unchanged", "401 Unauthorized"]


def test_a_long_file_runs_and_says_that_it_is_not_fully_checked(play):
    answer = play.run("".join(f"Redirect 301 /p{number} /n{number}\n" for number in range(1001)), "/p1000")
    assert outcomes(answer) == ["301 /n1000"] and "more than 1,000 rules" in findings(answer, "sandbox")[0]
