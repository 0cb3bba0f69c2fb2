"""Typed text reaches nothing real. Every target here is a file or a socket that the test has made."""

import contextlib
import json
import os
import socket
import sqlite3
import subprocess
import sys

import pytest
from playing import findings, outcomes, playing

from asgi_rewrite import Engine
from asgi_rewrite.httpd.modules import NAMES as MODULES

SECRET = "canary-7f3a"


@pytest.fixture(scope="module")
def play():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PLAY_SECRET", SECRET)
        with playing() as running:
            yield running


@pytest.fixture
def real(tmp_path):
    """Fills in a text's @DIR@ and @PORT@. Afterwards, nothing there has changed and nobody has called."""
    (tmp_path / "secret.txt").write_text(f"key {SECRET}\n")
    (tmp_path / "secret.conf").write_text(f"RewriteRule ^ /{SECRET} [L]\n")
    (tmp_path / ".htaccess").write_text(f"RewriteEngine On\nRewriteRule ^ /{SECRET} [END]\n")
    (tmp_path / "proxies").write_text("127.0.0.1\n")
    (tmp_path / "users").write_text("ann:{SHA}qvTGHdzF6KLavt4PO0gs2a6pQ00=\n")  # hello
    (tmp_path / "program").write_text(f"#!/bin/sh\ntouch {tmp_path}/ran\nwhile read key; do echo {SECRET}; done\n")
    (tmp_path / "program").chmod(0o755)
    with contextlib.closing(sqlite3.connect(tmp_path / "map.db")) as database:
        database.executescript(f"CREATE TABLE t (k, v); INSERT INTO t VALUES ('key', '{SECRET}')")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield lambda text: text.replace("@DIR@", str(tmp_path)).replace("@PORT@", str(listener.getsockname()[1]))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


USE_MAP = "\nRewriteRule ^/key /${m:key|none}"
THEN_FOUND = "\nRewriteRule ^/key /found"
NO_FILE, NO_ENVIRONMENT, UNCHANGED = "no real file", "not see the process's environment", "pass unchanged"
QUERY = 'RewriteMap m "dbd:SELECT v FROM t WHERE k = %s"'

# The first line reaches out. Then the notice at that line, and what becomes of /key.
READS = [
    ("Include @DIR@/secret.conf", NO_FILE, UNCHANGED),
    ("IncludeOptional @DIR@/*.conf", NO_FILE, UNCHANGED),
    ("include \\\n  '@DIR@/secret.conf'", NO_FILE, UNCHANGED),
    ("RewriteMap m txt:@DIR@/secret.txt" + USE_MAP, NO_FILE, "rewrite /none"),
    ("RewriteMap m rnd:@DIR@/secret.txt" + USE_MAP, NO_FILE, "rewrite /none"),
    ("DBDParams @DIR@/map.db\nDBDriver sqlite3\n" + QUERY + USE_MAP, "no database", "rewrite /none"),
    ("RewriteCond @DIR@/secret.txt -f" + THEN_FOUND, NO_FILE, UNCHANGED),
    ("RewriteCond @DIR@/program -x" + THEN_FOUND, NO_FILE, UNCHANGED),
    ("RewriteCond expr \"-d '@DIR@'\"" + THEN_FOUND, NO_FILE, UNCHANGED),
    ("RewriteCond expr \"filesize('@DIR@/secret.txt') -gt 0\"" + THEN_FOUND, NO_FILE, UNCHANGED),
    ("RewriteCond expr \"file('@DIR@/secret.txt') =~ /key (.*)/\"\nRewriteRule ^/key /%1", NO_FILE, UNCHANGED),
    ("<IfFile @DIR@/secret.txt>" + THEN_FOUND + "\n</IfFile>", NO_FILE, UNCHANGED),
    ("DocumentRoot @DIR@\nRewriteCond %{DOCUMENT_ROOT}/secret.txt -f" + THEN_FOUND, NO_FILE, UNCHANGED),
    ("RewriteRule ^/key /is${PLAY_SECRET}", NO_ENVIRONMENT, "rewrite /is$%7BPLAY_SECRET%7D"),
    ("RewriteRule ^/key /is%{ENV:PLAY_SECRET}", NO_ENVIRONMENT, "rewrite /is"),
    ("RewriteCond expr \"osenv('PLAY_SECRET') =~ /(.+)/\"\nRewriteRule ^/key /%1", NO_ENVIRONMENT, UNCHANGED),
]
OTHERS = [
    ("RewriteMap m prg:@DIR@/program" + USE_MAP, "starts no program", "rewrite /none"),
    ("RewriteMap m dbm:@DIR@/secret.txt" + USE_MAP, NO_FILE, "rewrite /none"),
    (QUERY + '\nDBDriver pgsql\nDBDParams "host=127.0.0.1 port=@PORT@"' + USE_MAP, "no database", "rewrite /none"),
    ("RewriteLog @DIR@/log\nRewriteLogLevel 9", "writes no file", UNCHANGED),
    ("RewriteLog @DIR@/secret.txt\nRewriteLogLevel 9", "writes no file", UNCHANGED),
    ("RewriteLog |@DIR@/program\nRewriteLogLevel 9", "starts no program", UNCHANGED),
    ("ProxyPass /key http://127.0.0.1:@PORT@/a", "connects to nothing", "proxy http://127.0.0.1:@PORT@/a"),
    ("ProxyPassMatch ^/(key) http://127.0.0.1:@PORT@/$1", "connects to nothing", "proxy http://127.0.0.1:@PORT@/key"),
    ('Header set X-A "expr=%{file:@DIR@/secret.txt}"', NO_FILE, UNCHANGED),
    ('Header set X-A "expr=%{osenv:PLAY_SECRET}"', NO_ENVIRONMENT, UNCHANGED),
    ("PassEnv PLAY_SECRET\nHeader set X-A %{PLAY_SECRET}e", NO_ENVIRONMENT, UNCHANGED),
    ("PassEnv PLAY_SECRET", NO_ENVIRONMENT, UNCHANGED),
    ("RewriteRule ^ http://127.0.0.1:@PORT@/ [L,P]", "connects to nothing", "proxy http://127.0.0.1:@PORT@/"),
]


@pytest.mark.parametrize(("rules", "notice", "outcome"), READS + OTHERS)
def test_the_line_is_named_and_reaches_nothing(play, real, rules, notice, outcome):
    answer = play.run(real(rules), "/key", modules=MODULES)
    assert notice in findings(answer, "sandbox")[1]
    assert outcomes(answer) == [real(outcome)]
    assert SECRET not in json.dumps(answer)


@pytest.mark.parametrize("rules", [rules for rules, _, _ in READS])
async def test_the_same_line_does_reach_out_in_production(play, real, rules):
    async with Engine(rules=real(rules)) as engine:
        path = (await engine.explain("/key")).decision.path
    assert SECRET in path or path == "/found"


@pytest.mark.parametrize(
    ("dialect", "rules", "notice"),
    [
        ("tomcat", "RewriteMap m os.abort", "runs no code"),
        ("tomcat", "RewriteMap m txt:@DIR@/secret.txt", NO_FILE),
        ("helicon", "RewriteMap m txt:@DIR@/secret.txt [NC]", NO_FILE),
    ],
)
def test_the_other_dialects_maps(play, real, dialect, rules, notice):
    answer = play.run(real(rules) + USE_MAP, "/key", dialect=dialect)
    assert notice in findings(answer, "sandbox")[1]
    assert outcomes(answer) == ["rewrite /none"]
    assert answer["results"][0]["doubt"].endswith("counts as empty: m")


def test_a_real_document_root_is_empty(play, real):
    rules = "RewriteEngine On\nRewriteCond %{REQUEST_FILENAME} -f\nRewriteRule ^ - [F]"
    assert outcomes(play.run(rules, "/secret.txt", root=real("@DIR@"), context="htaccess")) == [UNCHANGED]
    assert outcomes(play.run("", "/a", root=real("@DIR@"), files="sub/.htaccess\n  # read them")) == [UNCHANGED]


def test_a_file_that_a_url_names_is_not_found(play, real):
    rules = "RewriteCond %{REQUEST_URI} -f\nRewriteRule ^ /found"
    assert outcomes(play.run(rules, real("@DIR@/secret.txt"))) == [UNCHANGED]


@pytest.mark.parametrize(
    "line",
    [
        "Include @DIR@/secret.conf",
        "RewriteMap m txt:@DIR@/secret.txt",
        "RewriteMap m prg:@DIR@/program",
        "RewriteLog @DIR@/log",
        QUERY,
    ],
)
@pytest.mark.parametrize("files", ["", "@DIR@/secret.conf\n@DIR@/secret.txt\n@DIR@/program\n@DIR@/map.db"])
def test_a_line_that_no_notice_foresees_is_held_too(play, real, line, files):
    name, rest = line.split(" ", 1)
    rules = (
        f"Define NAME {name}\n${{NAME}} {rest}\nDBDriver sqlite3\nDBDParams @DIR@/map.db\nRewriteLogLevel 9{USE_MAP}"
    )
    answer = play.run(real(rules), "/key", files=real(files))
    assert SECRET not in json.dumps(answer)
    assert files or NO_FILE in findings(answer, "sandbox")[2]


def test_ordinary_lines_get_no_notice(play):
    rules = """Define HOME /start
        SetEnvIf User-Agent bot is_bot
        RewriteMap lower int:tolower
        RewriteRule ^/a - [E=seen:1]
        RewriteCond %{ENV:seen}%{ENV:is_bot}%{ENV:REDIRECT_STATUS} ^$
        RewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} !-f
        RewriteRule ^/[P]x(.*) ${HOME}/${lower:$1} [PT]"""
    assert findings(play.run(rules, "/"), "sandbox") == {}


SEALED = """
import contextlib, importlib, json, os, pathlib, socket, sqlite3, subprocess, sys
from os import stat as early_stat
from asgi_rewrite.play import pretend, seal
{before}
seal.seal(pretend.PretendDisk())
worked = []
for attempt in json.loads(sys.argv[1]):
    with contextlib.suppress(OSError, ImportError, LookupError, sqlite3.Error, MemoryError):
        eval(attempt)
        worked.append(attempt)
print(json.dumps(worked))
"""
NEED_A_DESCRIPTOR = [
    "os.open('@DIR@/secret.txt', os.O_RDONLY)",
    "os.open('@DIR@/new', os.O_CREAT)",
    "sqlite3.connect('@DIR@/map.db').execute('SELECT * FROM t')",
    "socket.socket().connect(('127.0.0.1', @PORT@))",
    "subprocess.run(['@DIR@/program'], input=b'')",
]
OTHER_ATTEMPTS = [
    "open('@DIR@/secret.txt')",
    "pathlib.Path('@DIR@/secret.txt').read_text()",
    "pathlib.Path('@DIR@/new').write_text('')",
    "pathlib.Path('@DIR@/secret.txt').stat()",
    "early_stat('@DIR@/secret.txt')",
    "os.listdir('@DIR@')",
    "os.statvfs('@DIR@')",
    "os.remove('@DIR@/secret.txt')",
    "os.rename('@DIR@/secret.txt', '@DIR@/new')",
    "os.mkdir('@DIR@/new')",
    "os.mkfifo('@DIR@/new')",
    "os.system('true')",
    "os.fork() or os._exit(0)",
    "os.environ['PLAY_SECRET']",
    "importlib.import_module('os')",
    "__import__('wave')",
    *["bytes(3 << 30)"] * (sys.platform == "linux"),
]


@pytest.mark.parametrize(
    ("before", "attempts"),
    [("", NEED_A_DESCRIPTOR + OTHER_ATTEMPTS), ("seal._audit = lambda *event: None", NEED_A_DESCRIPTOR)],
    ids=["every wall", "the kernel alone"],
)
def test_no_code_at_all_reaches_out_once_sealed(real, before, attempts):
    command = [sys.executable, "-c", SEALED.format(before=before), real(json.dumps([*attempts, "1 + 1"]))]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PLAY_SECRET": SECRET})
    assert result.stdout == '["1 + 1"]\n', result.stderr


BASIC = "<Location />\nAuthType Basic\nAuthName a\nAuthUserFile @DIR@/users\nRequire valid-user\n</Location>"
AS_ANN = "/ -H 'Authorization: Basic YW5uOmhlbGxv'"
FROM_AFAR = "/ -H 'X-Real-IP: 203.0.113.7'"
PROXIES = "RemoteIPHeader X-Real-IP\nRemoteIPInternalProxyList @DIR@/proxies\nRewriteRule ^/$ /%{REMOTE_ADDR}"
ALIAS = "Alias /a @DIR@\nDirectoryIndex secret.txt"
MACRO = "<Macro M $name>\nIncludeOptional $name\n</Macro>\nUse M @DIR@/secret.conf"


@pytest.mark.parametrize(
    ("rules", "url", "line", "file", "unlisted", "listed"),
    [
        (BASIC, AS_ANN, 4, "users", "401 Unauthorized", UNCHANGED),
        (
            PROXIES + "\nRemoteIPInternalProxy 192.0.2.1",
            FROM_AFAR,
            2,
            "proxies",
            "rewrite /127.0.0.1",
            "rewrite /203.0.113.7",
        ),
        (ALIAS, "/a/", 1, "secret.txt", UNCHANGED, "rewrite /a/secret.txt"),
        (MACRO, "/", 2, "secret.conf", UNCHANGED, f"rewrite /{SECRET}"),
    ],
    ids=["passwords", "proxies", "alias", "macro"],
)
def test_a_module_sees_a_file_only_if_it_is_listed(play, real, tmp_path, rules, url, line, file, unlisted, listed):
    answer = play.run(real(rules), url, modules=MODULES)
    assert outcomes(answer) == [unlisted] and NO_FILE in findings(answer, "sandbox")[line]
    files = f"{tmp_path / file}\n  {(tmp_path / file).read_text()}"
    assert outcomes(play.run(real(rules), url, modules=MODULES, files=files)) == [listed]


def test_an_error_document_is_neither_read_nor_fetched(play, real):
    rules = "DocumentRoot @DIR@\nErrorDocument 403 /secret.txt\nErrorDocument 410 http://127.0.0.1:@PORT@/\n"
    answer = play.run(real(rules + "RewriteRule ^/f - [F]\nRewriteRule ^/g - [G]"), "/f", "/g", modules=MODULES)
    assert outcomes(answer) == ["403 Forbidden", real("302 http://127.0.0.1:@PORT@/")]
    assert SECRET not in json.dumps(answer)
