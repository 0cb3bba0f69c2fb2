import os
import threading
import tracemalloc
from contextlib import contextmanager

import httpx
import pytest
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.testclient import TestClient

from asgi_rewrite import RewriteMiddleware, SiteFiles
from asgi_rewrite.asgi.files import PlainFiles

from .stage import on_stage, write

TEXT = "0123456789"
LONG_AGO, FAR_AHEAD = "Sat, 01 Jan 2000 00:00:00 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"


@pytest.fixture
def root(tmp_path):
    write(tmp_path, {"www/a.txt": TEXT, "www/sub/index.html": "index", "www/bare/t.txt": "t", "outside/key.txt": "key"})
    return tmp_path / "www"


@contextmanager
def visiting(root, rules="", app=None, modules="all"):
    site = RewriteMiddleware(app or SiteFiles(), rules=rules, document_root=root, htaccess=True, modules=modules)
    with on_stage(site) as port, httpx.Client(base_url=f"http://127.0.0.1:{port}", verify=False) as client:
        yield client


def statuses(root, rules, *paths, **options):
    with visiting(root, rules, **options) as client:
        return [client.get(path).status_code for path in paths]


@pytest.mark.parametrize(
    ("rules", "status"),
    [
        ("", 200),
        (r"RewriteRule ^/a\.txt$ /elsewhere [R]", 200),
        (r"RewriteRule ^/a\.txt$ - [F]", 403),
        ("<LocationMatch txt$>\nRequire all denied\n</LocationMatch>", 403),
        ("<Location /a.txt/x>\nSetHandler cgi-script\n</Location>", 403),
        ("<LocationMatch txt$>\nSetHandler cgi-script\n</LocationMatch>", 403),
        ("AddHandler cgi-script .txt", 403),
    ],
)
@pytest.mark.parametrize("modules", ["all", "headers"])
def test_path_info_is_no_way_round_a_guard(root, rules, status, modules):
    assert statuses(root, f"AcceptPathInfo On\n{rules}", "/a.txt/x", modules=modules) == [status]


@pytest.mark.parametrize(
    ("modules", "path", "page"),
    [
        ("all", "/sub/index.html/x", ""),
        ("all", "/sub/index.html/x", "ErrorDocument 401 /a.txt"),
        ("auth_basic", "/sub/", ""),
    ],
)
def test_the_password_of_a_files_own_url_is_asked_for(root, modules, path, page):
    users = root.parent / "users"
    users.write_text("ann:{SHA}/gW83NxJKAEngaXxoqd8u1OY4QY=\n")
    login = f"AuthType Basic\nAuthName site\nAuthUserFile {users}\nRequire valid-user"
    rules = f"AcceptPathInfo On\n{page}\n<LocationMatch html$>\n{login}\n</LocationMatch>"
    with visiting(root, rules, modules=modules) as client:
        refused, admitted = client.get(path), client.get(path, auth=("ann", "one"))
    assert (refused.status_code, refused.headers["www-authenticate"]) == (401, 'Basic realm="site"')
    assert admitted.text == "index"


def test_path_info_reaches_no_script_and_nothing_outside(root):
    write(root, {"run.php": "source", ".htpasswd": "secret"})
    (root / "key.txt").symlink_to(root.parent / "outside/key.txt")
    assert statuses(root, "AcceptPathInfo On", "/run.php/a.txt", "/.htpasswd/x", "/key.txt/x") == [403, 403, 404]


@pytest.mark.parametrize(("modules", "status"), [("headers", 200), (None, 404)])
def test_path_info_needs_a_module_but_no_sections(root, modules, status):
    site = RewriteMiddleware(SiteFiles(), rules="AcceptPathInfo On", document_root=root, modules=modules)
    assert TestClient(site).get("/sub/index.html/x/").status_code == status


@pytest.mark.parametrize(
    ("headers", "status", "body"),
    [
        ({"If-None-Match": '"x", ETAG'}, 304, ""),
        ({"If-None-Match": "W/ETAG"}, 304, ""),
        ({"If-None-Match": '"x"', "If-Modified-Since": FAR_AHEAD}, 200, TEXT),
        ({"If-Modified-Since": "DATE"}, 304, ""),
        ({"If-Modified-Since": LONG_AGO}, 200, TEXT),
        ({"If-Modified-Since": "yesterday"}, 200, TEXT),
        ({"If-Match": "ETAG"}, 200, TEXT),
        ({"If-Match": "W/ETAG"}, 412, None),
        ({"If-Unmodified-Since": LONG_AGO}, 412, None),
        ({"Range": "bytes=2-4"}, 206, "234"),
        ({"Range": "bytes=-3"}, 206, "789"),
        ({"Range": "bytes=8-99"}, 206, "89"),
        ({"Range": "bytes=8-,50-60"}, 206, "89"),
        ({"Range": "bytes=10-"}, 416, None),
        ({"Range": "bytes=4-2"}, 200, TEXT),
        ({"Range": "lines=1-2"}, 200, TEXT),
        ({"Range": "bytes=2-4", "If-Range": "ETAG"}, 206, "234"),
        ({"Range": "bytes=2-4", "If-Range": "DATE"}, 206, "234"),
        ({"Range": "bytes=2-4", "If-Range": '"old"'}, 200, TEXT),
    ],
)
def test_conditions_and_ranges(root, headers, status, body):
    with visiting(root) as client:
        first = client.get("/a.txt").headers
        filled = {
            k: v.replace("ETAG", first["etag"]).replace("DATE", first["last-modified"]) for k, v in headers.items()
        }
        response = client.get("/a.txt", headers=filled)
    assert response.status_code == status
    assert body in (None, response.text)
    assert status != 416 or response.headers["content-range"] == "bytes */10"


def test_several_ranges_have_the_files_own_type(root):
    with visiting(root, "AddType text/x-mine .txt") as client:
        response = client.get("/a.txt", headers={"Range": "bytes=0-1,8-"})
    assert response.headers["content-type"].startswith("multipart/byteranges")
    assert "Content-Range: bytes 8-9/10\r\n\r\n89" in response.text


def test_methods_and_an_edit(root):
    with visiting(root) as client:
        head, post = client.head("/a.txt"), client.post("/a.txt")
        write(root, {"a.txt": "new"})
        edited = client.get("/a.txt", headers={"If-None-Match": head.headers["etag"]})
    assert (head.status_code, head.headers["content-length"], head.content) == (200, "10", b"")
    assert (post.status_code, post.headers["allow"]) == (405, "GET, HEAD, OPTIONS")
    assert edited.text == "new"


def test_a_preflight_for_a_file_gets_its_headers(root):
    rules = "Header set Access-Control-Allow-Origin *\n<Files t.txt>\nRequire all denied\n</Files>"
    with visiting(root, rules) as client:
        answer, *others = (client.options(path) for path in ("/a.txt", "/sub/", "/bare/t.txt", "/none"))
    assert (answer.status_code, answer.headers["access-control-allow-origin"], answer.content) == (200, "*", b"")
    assert [other.status_code for other in others] == [200, 403, 404]


def test_a_gigabyte_takes_little_memory(root):
    with (root / "big.bin").open("wb") as file:
        file.truncate(1 << 30)
    with visiting(root) as client:
        assert client.get("/big.bin", headers={"Range": "bytes=-5"}).content == bytes(5)
        tracemalloc.start()
        try:
            with client.stream("GET", "/big.bin") as response:
                got = 0
                for chunk in response.iter_raw():
                    if (got := got + len(chunk)) > 32 << 20:
                        break
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert response.headers["content-length"] == str(1 << 30)
    assert peak < 8 << 20


def test_files_are_read_off_the_loop(root, monkeypatch):
    readers, read = [], os.read
    monkeypatch.setattr(os, "read", lambda *given: readers.append(threading.current_thread().name) or read(*given))
    assert statuses(root, "", "/a.txt") == [200]
    assert readers and all("worker" in name for name in readers)


@pytest.mark.parametrize("modules", ["all", ()])
@pytest.mark.parametrize(
    ("rules", "name"),
    [
        ("", "a.php"),
        ("", "a.PHP5.txt"),
        ("", "a.phtml"),
        ("AddType text/plain .php\nRemoveHandler .php", "a.php"),
        ("AddHandler cgi-script .pl", "a.pl.txt"),
        ("AddType application/x-httpd-php inc", "a.inc"),
        ("<Files *.x>\nSetHandler proxy:unix:/run/x.sock|fcgi://x\n</Files>", "a.x"),
        ("<Files run>\nForceType application/x-httpd-php\n</Files>", "run"),
        ("<IfModule mod_mime.c>\nAddHandler cgi-script .pl\n</IfModule>", "a.pl"),
        (
            "<IfModule php_module>\n<FilesMatch \\.inc$>\nSetHandler php-script\n</FilesMatch>\n</IfModule>",
            "a.inc",
        ),
        ("ScriptAlias /cgi-bin/ ROOT/tools/", "tools/run"),
        ("<IfModule cgid_module>\nScriptAlias /tools/ /usr/lib/cgi-bin/\n</IfModule>", "tools/run"),
        ("ScriptAliasMatch ^/run$ /usr/lib/cgi-bin/run", "run"),
        ("WSGIScriptAlias / ROOT/site.py", "site.py"),
        ("RewriteRule ^/run$ - [H=cgi-script]", "run"),
        ("RewriteRule ^/run$ - [T=application/x-httpd-php]", "run"),
        ("AccessFileName .rules", ".rules"),
        ("", "sub/.htpasswd"),
    ],
)
def test_never_a_script_or_an_access_file(root, rules, name, modules):
    write(root, {name: "# source"})
    assert statuses(root, rules.replace("ROOT", str(root)), f"/{name}", "/a.txt", modules=modules) == [403, 200]


def test_a_folder_can_take_a_handler_back(root):
    write(root, {"a.pl": "", "sub/a.pl": "", "bare/a.pl": "", "sub/.htaccess": "RemoveHandler .pl"})
    write(root, {"bare/.htaccess": "SetHandler default-handler"})
    assert statuses(root, "AddHandler cgi-script .pl", "/a.pl", "/sub/a.pl", "/bare/a.pl") == [403, 200, 200]


def test_a_script_stays_in_as_an_index_an_error_page_or_a_links_target(root):
    write(root, {"index.php": "source"})
    (root / "b.txt").symlink_to("index.php")
    with visiting(root, "DirectoryIndex index.php\nErrorDocument 404 /index.php") as client:
        answers = [client.get(path) for path in ("/", "/none", "/b.txt")]
    assert [(answer.status_code, "source" in answer.text) for answer in answers] == [(403, 0), (404, 0), (403, 0)]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("", [200, 200, 404]),
        ("Options -FollowSymLinks", [403, 403, 403]),
        ("Options SymLinksIfOwnerMatch", [200, 200, 404]),
        ("Options None\n<Directory ROOT/linked>\nOptions FollowSymLinks\n</Directory>", [403, 403, 403]),
        ("<Directory ROOT/linked>\nOptions None\n</Directory>", [200, 200, 404]),
        ("Alias /elsewhere ROOT/../outside", [200, 200, 200]),
    ],
)
def test_links(root, rules, expected):
    for name, target in {"b.txt": "a.txt", "linked": "sub", "out": "../outside"}.items():
        (root / name).symlink_to(target)
    paths = "/b.txt", "/linked/", "/out/key.txt", "/a.txt"
    assert statuses(root, rules.replace("ROOT", str(root)), *paths) == [*expected, 200]


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a link away")
def test_a_link_of_another_owner(root):
    (root / "b.txt").symlink_to("a.txt")
    os.lchown(root / "b.txt", 12345, -1)
    assert statuses(root, "Options +SymLinksIfOwnerMatch", "/b.txt") == [403]


def test_a_root_that_is_a_link(root):
    (root.parent / "current").symlink_to("www")
    assert statuses(root.parent / "current", "", "/a.txt") == [200]


@pytest.mark.parametrize(
    ("rules", "path", "status"),
    [
        ("AliasMatch ^/m(.*) ROOT/sub/$1", "/m../a.txt", 403),
        ("Alias /m/ ROOT/../out", "/m/side/key.txt", 404),
        ("<Location /m>\nAlias ROOT/sub/%{QUERY_STRING}\n</Location>", "/m?../../outside/key.txt", 403),
        ("RewriteRule ^/m ROOT/../outside/key.txt", "/m", 403),
    ],
)
def test_nothing_outside_an_alias(root, rules, path, status):
    assert statuses(root, rules.replace("ROOT", str(root)), path) == [status]


def test_an_alias_needs_no_document_root(root):
    rules = f"Alias /m {root}\n<Directory {root}/bare>\nRequire all denied\n</Directory>"
    client = TestClient(RewriteMiddleware(SiteFiles(), rules=rules, modules="all"))
    paths = "/m/a.txt", "/m/sub/", "/m/bare/t.txt", f"{root}/a.txt"
    assert [client.get(path).status_code for path in paths] == [200, 200, 403, 404]


def test_without_dir_an_index_is_still_guarded(root):
    write(root, {"index.html": "top", "sub/.htaccess": "<Files index.html>\nRequire all denied\n</Files>"})
    assert statuses(root, "", "/", "/sub/", "/sub", "/bare/", modules=()) == [200, 403, 301, 403]


def test_without_dir_an_index_meets_its_own_guards(root):
    write(root, {"sub/.htaccess": "<Files index.html>\nRequire all denied\n</Files>", "../outside/index.html": ""})
    assert statuses(root, "RewriteRule ^(.*) /sub$1", "/", modules=()) == [403]
    assert statuses(root, f"Alias /o {root.parent}/outside", "/o/", modules=["alias"]) == [200]


@pytest.mark.parametrize("dialect", ["tomcat", "helicon"])
def test_in_other_dialects(root, dialect):
    app = RewriteMiddleware(PlainFiles(), rules="RewriteRule ^/x$ /sub/", document_root=root, dialect=dialect)
    assert [TestClient(app).get(path).text for path in ("/x", "/a.txt", "/y")] == ["index", TEXT, "404 Not Found\n"]


def test_serve_without_modules_answers_as_static_files_does(root):
    write(root, {"404.html": "lost"})
    with visiting(root, app=PlainFiles(), modules=()) as client:
        moved, index, missing = client.get("/sub?a=1"), client.get("/sub/"), client.get("/bare/")
    assert (moved.status_code, moved.headers["location"]) == (307, f"{client.base_url}/sub/?a=1")
    assert (index.text, index.headers["content-type"]) == ("index", "text/html; charset=utf-8")
    assert (missing.status_code, missing.text) == (404, "lost")


def test_it_fails_closed_where_nothing_has_guarded_the_file(root):
    async def moving(scope, receive, send):
        await SiteFiles()({**scope, "path": "/bare/t.txt"}, receive, send)

    prefixed = Starlette(routes=[Mount("/sub", SiteFiles())])
    for app, message in [
        (SiteFiles(), "needs RewriteMiddleware"),
        (RewriteMiddleware(prefixed, rules="", document_root=root), 'mounted at "/"'),
        (RewriteMiddleware(moving, rules="", document_root=root), "was not guarded"),
    ]:
        with pytest.raises(RuntimeError, match=message):
            TestClient(app).get("/sub/index.html")


def test_under_a_root_path(root):
    app = RewriteMiddleware(Starlette(routes=[Mount("/", SiteFiles())]), document_root=root, modules="all")
    client = TestClient(app, root_path="/site", follow_redirects=False)
    assert client.get("/site/sub/").text == "index"
    assert client.get("/site/sub").headers["location"] == "http://testserver/site/sub/"


@pytest.mark.parametrize(("modules", "scheme"), [("dir", "https"), (None, "http")])
def test_the_scheme_in_the_servers_name_needs_a_module(root, modules, scheme):
    with visiting(root, "ServerName https://example.com\nUseCanonicalName On", modules=modules) as client:
        assert client.get("/sub").headers["location"] == f"{scheme}://example.com/sub/"
