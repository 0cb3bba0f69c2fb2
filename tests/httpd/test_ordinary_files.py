"""Lines that Apache takes are taken, and those that it keeps out of a .htaccess are kept out."""

import ntpath
import os
import sqlite3
from contextlib import closing

import pytest
from helpers import ask, echo, write

from asgi_rewrite import RewriteMiddleware
from asgi_rewrite.base import disk

PLACES = [
    'RewriteEngine On\nRewriteCond expr "{call} =~ /(.+)/"\nRewriteRule ^a$ /%1 [R]',
    "RewriteEngine On\nRewriteCond expr \"'{text}' =~ /(.+)/\"\nRewriteRule ^a$ /%1 [R]",
    "<If \"{call} == ''\">\n</If>",
    "<If false>\n</If>\n<ElseIf \"{call} == ''\">\n</ElseIf>",
    "<Files a>\nRequire expr \"tolower({call}) != ''\"\n</Files>",
    'SetEnvIfExpr "{call} =~ /(.+)/" A=$1',
    'Redirect 302 "/{text}"',
    'Header set X-A "expr={text}"',
    "Header set X-A a \"expr={call} != ''\"",
    'RequestHeader set X-A "expr={text}"',
]


@pytest.mark.parametrize("function", ["file", "FileSize", "filemod"])
@pytest.mark.parametrize("place", PLACES)
async def test_a_htaccess_reads_no_file(tmp_path, place, function):
    secret = write(tmp_path, {"secret": "word", "site/a": ""}) / "secret"
    lines = place.format(call=f"{function}('{secret}')", text=f"%{{{function}:{secret}}}")
    options = {"document_root": tmp_path / "site", "modules": "all"}
    in_server = RewriteMiddleware(echo, rules=f"<Directory {tmp_path}/site>\n{lines}\n</Directory>", **options)
    assert await ask(in_server, "/a") != "500"
    write(tmp_path, {"site/.htaccess": lines})
    assert await ask(RewriteMiddleware(echo, htaccess=True, **options), "/a") == "500"


async def test_a_htaccess_may_test_a_file_but_not_read_one_after_an_edit(tmp_path, eager):
    write(tmp_path, {".htaccess": f"<If \"-f '{__file__}'\">\nRequire all denied\n</If>"})
    app = RewriteMiddleware(echo, document_root=tmp_path, htaccess=True)
    assert await ask(app, "/a") == "403"
    write(tmp_path, {".htaccess": f'Redirect 302 "/%{{file:{__file__}}}"'})
    assert await ask(app, "/a") == "500"


@pytest.mark.parametrize(
    "line", ["Require host localhost", "Require host LocalHost", "Order allow,deny\nAllow from localhost"]
)
async def test_localhost_needs_no_dns(line):
    app = RewriteMiddleware(echo, rules=f"<Location />\n{line}\n</Location>")
    answers = [await ask(app, "/", client=(address, 1)) for address in ("127.0.0.1", "::1", "10.0.0.1")]
    assert answers == ["/", "/", "403"]


@pytest.mark.parametrize(
    "line",
    [
        "ProxyTimeout 5s",
        "LimitInternalRecursion 5x",
        "<VirtualHost *:80>\nServerAlias\n</VirtualHost>",
        "RewriteEngine On # why\nProxyPreserveHost On # why\nMergeSlashes On # why",
    ],
)
async def test_what_apache_reads_loosely_loads(line):
    assert await ask(RewriteMiddleware(echo, rules=line, strict=True), "/a") == "/a"


async def test_a_sqlite_file_is_found_from_the_servers_root(tmp_path):
    lines = "DBDriver sqlite3\nDBDParams map.db\nRewriteMap m \"dbd:SELECT '/found' WHERE %s = 'a'\"\n"
    write(tmp_path, {"top.conf": "Include sites/a.conf", "sites/a.conf": lines + "RewriteRule ^/(a) ${m:$1}"})
    with closing(sqlite3.connect(tmp_path / "map.db")) as database:
        database.execute("CREATE TABLE t (a)")
    app = RewriteMiddleware(echo, config=tmp_path / "top.conf")
    async with app.engine:
        assert await ask(app, "/a") == "/found"


@pytest.fixture
def drive(tmp_path, monkeypatch):
    """C:\\site, as a folder named C: in the working folder, with Windows' idea of a whole name."""
    write(tmp_path, {"C:/site/file.txt": "", "C:/site/private/a": ""})
    monkeypatch.chdir(tmp_path)
    absolute, is_folder = os.path.abspath, os.path.isdir

    def on_drive(path):
        return os.fsdecode(path).startswith("C:")

    monkeypatch.setattr(
        os.path,
        "abspath",
        lambda path: (
            ntpath.normpath(path).replace("\\", "/")
            if on_drive(path) and isinstance(path, str | os.PathLike)
            else absolute(path)
        ),
    )
    monkeypatch.setattr(os.path, "isdir", lambda path: is_folder(os.fsdecode(path).replace("\\", "/")))
    assert disk.name_on_disk("C:\\site") == b"/C:/site"
    return tmp_path / "C:/site"


async def test_a_root_on_a_drive(drive):
    rules = """RewriteEngine On
        RewriteRule ^old$ new [R,L]
        RewriteRule ^root$ /shown?%{DOCUMENT_ROOT} [END]
        RewriteRule ^whole$ %{DOCUMENT_ROOT}/file.txt [L]
        RewriteRule ^file\\.txt$ - [L]
        RewriteCond %{REQUEST_FILENAME} !-f
        RewriteRule !^front$ front [L]"""
    write(drive, {".htaccess": rules, "private/.htaccess": "Require all denied"})
    app = RewriteMiddleware(echo, document_root="C:\\site", htaccess=True)
    answers = [await ask(app, target) for target in ("/old", "/root", "/whole", "/missing", "/private/a")]
    assert answers == ["302 http://example.com/new", "/shown?/C:/site", "/file.txt", "/front", "403"]


async def test_a_defined_name_is_filled_in_inside_a_look_up():
    rules = "Define KEY word\nRewriteMap up int:toupper\nRewriteRule ^/a /${up:${KEY}}"
    assert await ask(RewriteMiddleware(echo, rules=rules), "/a") == "/WORD"
