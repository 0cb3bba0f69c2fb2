import json
import re
from pathlib import Path

import pytest
from checking import findings, names, outcome, run, save

from asgi_rewrite import ConfigError, Engine

HIDDEN = "RewriteRule ^/a /x [L] ; {} ; RewriteRule ^/ab /y [L] ; RewriteRule ^/ac /y [L]"


@pytest.fixture(autouse=True)
def _in_a_repository(tmp_path, monkeypatch):
    (tmp_path / ".git").mkdir()
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("comment", "left"),
    [
        ("# a comment", [(3, "hidden-rule"), (4, "hidden-rule")]),
        ("# asgi-rewrite: ignore hidden-rule", [(4, "hidden-rule")]),
        ("  #asgi-rewrite:ignore backtracking, hidden-rule since it is kept ; ; # why", [(5, "hidden-rule")]),
        ("# asgi-rewrite: ignore backtracking", [(3, "hidden-rule"), (4, "hidden-rule")]),
        ("# asgi-rewrite: ignore-file hidden-rule", []),
        ("# asgi-rewrite: ignore-file hidden-rule,nonsense", [(2, "unknown-name")]),
        ("# asgi-rewrite: ignore", [(2, "unknown-name"), (3, "hidden-rule"), (4, "hidden-rule")]),
    ],
)
@pytest.mark.parametrize("dialect", ["apache", "helicon"])
def test_a_comment_silences_a_line_or_a_file(comment, left, dialect):
    save({"r.conf": HIDDEN.format(comment.replace(" ; ; ", " ; "))})
    assert names("r.conf", "--dialect", dialect) == left


def test_a_comment_holds_for_its_own_file_and_for_start_up():
    line = "RewriteRule ^/a /b [X]"
    save(
        {
            "r.conf": "# asgi-rewrite: ignore-file leading-slash ; Include in.conf",
            "in.conf": "RewriteRule ^a /b",
        }
    )
    assert [found["file"] for found in findings("r.conf")] == ["in.conf"]
    Engine(rules="# asgi-rewrite: ignore leading-slash\nRewriteRule ^a /b", strict=True)
    save(
        {
            "r.conf": f"# asgi-rewrite: ignore invalid ; {line}",
            "t": "# asgi-rewrite: ignore empty-reference ; RewriteRule /a /$1",
        }
    )
    assert names("r.conf") == [(1, "unknown-name"), (2, "invalid")]
    with pytest.raises(ConfigError):
        Engine(config="r.conf")
    assert names("t", "--dialect=tomcat") == []


def test_ignore_for_a_run():
    save({"r.conf": HIDDEN.format("RewriteRule ^/b /$1 [L]")})
    assert names("r.conf", "--ignore", "hidden-rule") == [(2, "empty-reference")]
    assert names("r.conf", "--strict", "--ignore", "hidden-rule,backtracking", "--ignore=empty-reference") == []
    for name, said in (("hiden-rule", "did you mean hidden-rule?"), ("invalid", "an error cannot be silenced")):
        result = run("check", "r.conf", "--ignore", name)
        assert (result.exit_code, said in result.stderr) == (2, True)


def test_annotations_for_github_keep_text_as_text():
    save({"a,b%.conf": "RewriteRule ^/a /%1 ; RewriteRule ^/b /c [\x1b]"})
    result = run("check", str(Path("a,b%.conf").absolute()), "--format", "github")
    assert result.exit_code == 1
    assert result.stdout.splitlines() == [
        "::warning file=a%2Cb%25.conf,line=1,title=empty-reference::%251 is always empty:"
        " no condition before it has such a group%0Afix: the rule's own group is $1",
        r"::error file=a%2Cb%25.conf,line=2,title=invalid::unknown flag \x1b",
        "1 rule, 1 error, 1 warning, 0 lines skipped",
    ]
    assert run("check", "a,b%.conf", "--format=json").stdout == run("check", "a,b%.conf", "--json").stdout
    assert run("check", "a,b%.conf", "--format=text", "--json").exit_code == 2


def test_several_files_make_one_report():
    save({"a.conf": "Include c.conf", "b.conf": "RewriteRule ^/b /$1", "c.conf": "RewriteRule ^/c /$1"})
    assert [found["file"] for found in findings("a.conf", "b.conf", "c.conf")] == ["c.conf", "b.conf"]
    assert run("check", "a.conf", "b.conf", "c.conf").stdout.endswith(
        "2 rules, 0 errors, 2 warnings, 0 lines skipped\n"
    )


def test_a_sub_folder_is_checked_in_its_place():
    move = "RewriteRule ^(.*)$ /new/$1 [R,L]"
    save({"www/.htaccess": "RewriteEngine On ; RewriteRule ^a $1", "www/old/.htaccess": move})
    assert run("check", "www/old/.htaccess").stdout == "1 rule, 0 errors, 0 warnings, 0 lines skipped\n"
    assert outcome("www", "/old/a") == "302 /new/a"
    assert names("www/old/.htaccess", "www/.htaccess") == [(2, "empty-reference")]
    save({"www/new/.htaccess": move})
    assert names("www/new/.htaccess") == [(1, "redirect-loop")]


def test_a_sub_folder_with_no_file_above_it():
    move = "RewriteEngine On ; RewriteRule ^(.*)$ /new/$1 [R,L]"
    save({"www/old/.htaccess": move, "www/a/b/.htaccess": f"RewriteBase /a/b/ ; {move}"})
    assert names("www/old/.htaccess") == [(2, "redirect-loop")]
    assert names("www/old/.htaccess", "--document-root", "www") == names("www/a/b/.htaccess") == []


def test_a_root_that_is_replaced_need_not_exist():
    save({"r.conf": "DocumentRoot /no/such/folder", "www/index.html": ""})
    assert (len(findings("r.conf")), findings("r.conf", "--document-root", "www")) == (1, [])


def test_nothing_was_checked():
    save({"conf/site.conf": "# to do", "www/.htaccess": "Options -Indexes"})
    [found] = findings("conf")
    assert (found["name"], found["fix"]) == ("nothing-checked", "name the rule file: asgi-rewrite check conf/site.conf")
    assert names("conf/site.conf") == [(0, "nothing-checked")]
    assert names("www") == names("www/.htaccess") == []


def test_skipped_lines_come_in_three_groups():
    save({"r.conf": "ErrorLog log ; Options Indexes ; <IfModule mod_headers.c> ; Header set A b ; </IfModule>"})
    assert run("check", "r.conf").stdout.splitlines() == [
        "skipped, but --modules headers would run them:",
        "    r.conf:3  <IfModule mod_headers.c>",
        "    r.conf:4  Header set A b",
        "skipped, so a visitor will miss folder listings:",
        "    r.conf:2  Options Indexes",
        "    instead: add index pages, or a route that lists the folder",
        "skipped, and no visitor will miss them:",
        "    r.conf:1  ErrorLog log",
        "0 rules, 0 errors, 0 warnings, 4 lines skipped",
    ]
    told = json.loads(run("check", "r.conf", "--json").stdout)
    assert [line["line"] for line in told["skipped"]] == [1, 2, 3]
    assert {group: [line["line"] for line in lines] for group, lines in told["omissions"].items()} == {
        "switchable": [3, 4],
        "missed": [2],
        "harmless": [1],
    }


def notes(*arguments):
    return json.loads(run("explain", *arguments, "--json").stdout)["notes"]


def test_rules_that_no_virtual_host_inherits():
    text = "RewriteRule ^/a$ /b [R,L] ; <VirtualHost *:{}> ; ServerName localhost ; {} ; </VirtualHost>"
    save({"r.conf": text.format(80, "")})
    assert (names("r.conf"), outcome("r.conf", "/a")) == ([(1, "not-inherited")], "/a")
    assert "note: the main server's rules (r.conf:1) do not run" in run("explain", "r.conf", "/a").stdout
    save({"r.conf": text.format(80, "RewriteEngine On ; RewriteOptions Inherit")})
    assert (names("r.conf"), outcome("r.conf", "/a"), notes("r.conf", "/a")) == ([], "302 /b", [])
    save({"r.conf": text.format(443, "").replace("/b", "https://localhost/a")})
    assert (names("r.conf"), outcome("r.conf", "/a")) == ([], "302 https://localhost/a")


@pytest.mark.parametrize("header", ["X-Forwarded-Proto: https", "X-Forwarded-Proto: http", "Forwarded: proto=http"])
def test_explain_shows_the_loop_behind_a_load_balancer(header):
    rule = "RewriteCond %{HTTPS} off ; RewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R,L]"
    save({"r.conf": rule})
    assert (outcome("r.conf", "/a", "-H", header), outcome("r.conf", "/a")) == ("loop", "302 https://localhost/a")
    [note] = notes("r.conf", "/a", "-L", "-H", header)
    save({"r.conf": note.partition("Add ")[2].partition(" to that")[0] + " ; " + rule})
    assert outcome("r.conf", "/a", "-H", "X-Forwarded-Proto: https") == "/a"
    assert outcome("r.conf", "/a", "-H", "X-Forwarded-Proto: http") == "302 https://localhost/a"


def test_explain_says_when_it_needs_the_application():
    save({"r.conf": 'RewriteCond %{ASGI:route} ="" ; RewriteRule ^/a /index.html'})
    assert "pass --app" in notes("r.conf", "/a")[0]
    assert notes("r.conf", "/b") == notes("r.conf", "/a", "--app", "helpers:echo") == []


def test_code_prints_python_for_each_list():
    save({"r.conf": "RewriteRule ^/a /b ; RewriteRule ^/c /d ; Redirect /e /f"})
    printed = run("code", "r.conf").stdout
    assert [line for line in printed.splitlines() if line.startswith("# r.conf")] == [
        "# r.conf:1 to r.conf:2",
        "# r.conf:3",
    ]
    assert "def " in printed
    compile(printed, "printed", "exec")


def test_the_hook_of_pre_commit():
    hook = dict(
        re.findall(
            r"^[- ] (\w+): (.*)", (Path(__file__).parents[2] / ".pre-commit-hooks.yaml").read_text(), re.MULTILINE
        )
    )
    files = {"rewrite.conf": "RewriteRule ^/a $1", "www/.htaccess": "Redirect /a /a", "nginx.conf": "server {"}
    save(files)
    program, command = hook["entry"].split()
    assert (program, command) == ("asgi-rewrite", "check")
    chosen = [name for name in files if re.search(hook["files"], name)]
    assert {found["file"] for found in findings(*chosen)} == {"rewrite.conf", "www/.htaccess"}


def test_a_finding_in_a_macro_names_its_use_once():
    save({"r.conf": r"<Macro M $p> ; RewriteRule ^/$p/(\d+) /users/\1 [R] ; </Macro> ; Use M u"})
    headline = run("check", "r.conf", "--modules", "macro").stdout.splitlines()[0]
    assert headline.startswith("r.conf:2: warning: ")
    assert headline.count("Use at r.conf:4") == 1
