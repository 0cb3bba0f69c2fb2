"""A file that the rules refuse under its own name comes out under no other."""

import builtins
import io
import os
from base64 import b64encode
from hashlib import sha1
from pathlib import Path
from urllib.parse import quote

import pytest
from fastapi import FastAPI
from helpers import ask, call, scope_of, write
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import FileResponse, PlainTextResponse
from starlette.routing import Host, Mount, Route, Router
from starlette.staticfiles import StaticFiles

from asgi_rewrite import Engine, RewriteMiddleware, SiteFiles
from asgi_rewrite.asgi.files import PlainFiles

SECRET = "the secret " * 60
FILES = {".env": SECRET, "deny/index.html": SECRET, "dump.sql": SECRET, "index.html": "home", "open/a.txt": "open"}
ON = "RewriteEngine On\n"
ENV = ON + r"RewriteRule ^\.env$ - [F]" + "\n"


def static(root, prefix="/", *routes):
    return Starlette(routes=[*routes, Mount(prefix, StaticFiles(directory=root, html=True))])


def site(root, htaccess, app=None, **options):
    write(root, FILES | {".htaccess": htaccess})
    return RewriteMiddleware(app or static(root), document_root=root, htaccess=True, **options)


def says(text):
    return lambda request: PlainTextResponse(text)


@pytest.mark.parametrize("target", ["/.env/", "/.env/.", "/.env%2f", "/.env//", "/.env/x/..", "/open/..%2F.env%2F%2e"])
async def test_a_final_slash_after_a_refused_file_is_not_found(tmp_path, target):
    app = site(tmp_path, ENV)
    assert [await ask(app, own) for own in ("/.env", target, "/open/a.txt/", "/")] == ["403", "404", "open", "home"]


@pytest.mark.parametrize(
    ("guard", "status"),
    [
        ('<FilesMatch "\\.html$">\nRequire all denied\n</FilesMatch>', "403"),
        (ON + "RewriteRule ^deny/index - [G]", "410"),
        ("RedirectMatch 404 /deny/.", "404"),
    ],
)
async def test_a_folder_gets_the_status_of_its_index_page(tmp_path, guard, status):
    assert await ask(site(tmp_path, guard), "/deny/") == status
    assert await ask(site(tmp_path, guard, SiteFiles()), "/deny/") == status


async def test_a_guard_that_is_written_later_counts(tmp_path, eager):
    app = site(tmp_path, ON)
    assert await ask(app, "/deny/") == SECRET
    write(tmp_path, {"deny/.htaccess": "<Files index.html>\nRequire all denied\n</Files>"})
    assert await ask(app, "/deny/") == "403"


async def test_a_file_test_that_fails_for_the_final_slash_proves_nothing(tmp_path):
    app = site(tmp_path, ENV + "RewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} -f\nRewriteRule ^ - [L]")
    assert [await ask(app, "/.env/") for _ in range(2)] == ["404", "404"]


async def test_a_route_keeps_apaches_answer(tmp_path):
    routes = Route("/users/", says("users")), Route("/deny/", says("route")), Route("/.env/", says("route"))
    app = site(tmp_path, ENV + r"RewriteRule ^(users|deny/index\.html)$ - [F]", static(tmp_path, "/", *routes))
    answers = [await ask(app, target) for target in ("/users", "/users/", "/deny/", "/.env/")]
    assert answers == ["403", "users", "route", "route"]


async def test_a_route_that_takes_every_path_may_be_a_file_server(tmp_path):
    route = Route("/{name:path}", lambda request: FileResponse(tmp_path / request.path_params["name"]))
    assert await ask(site(tmp_path, ENV, Starlette(routes=[route])), "/.env/") == "404"


@pytest.mark.parametrize(
    ("rules", "target"),
    [
        ("RewriteCond %{THE_REQUEST} index\\.html\nRewriteRule ^ - [F]", "/deny/"),
        ("RewriteRule ^(.*)index\\.html$ /$1 [R=301]\nRewriteRule ^x - [F]", "/deny/"),
        ("RewriteCond %{ENV:REDIRECT_STATUS} ^$\nRewriteRule ^deny/ - [F]\nRewriteRule ^in$ deny/ [L]", "/in"),
        ("RewriteRule ^dump\\.sql$ - [F]\nRewriteRule ^in$ dump.sql [END]", "/in"),
    ],
)
async def test_what_apache_sends_on_purpose_is_sent(tmp_path, rules, target):
    assert await ask(site(tmp_path, ON + rules), target) == SECRET


async def test_a_closed_folder_that_a_rule_opens_keeps_its_index_page(tmp_path):
    rules = "RewriteRule ^/deny/ - [F]\nRewriteRule ^/in/(.*) /deny/$1\nRewriteRule ^/other$ /deny/"
    app = site(tmp_path, "", rules=rules)
    assert [await ask(app, own) for own in ("/in/", "/in/index.html", "/deny/", "/other")] == [SECRET] * 2 + ["403"] * 2


@pytest.mark.parametrize(
    "rules",
    [
        "RewriteCond %{THE_REQUEST} dump\nRewriteRule ^ - [F]\nRewriteRule ^$ dump.sql/ [L]",
        "RewriteRule ^dump\\.sql$ - [F]\nRewriteRule ^$ dump.sql/ [END]",
    ],
)
async def test_a_rewrite_to_a_hidden_script_reaches_the_application_but_not_its_source(tmp_path, rules):
    assert await ask(site(tmp_path, ON + rules, PlainTextResponse("script")), "/") == "script"
    assert await ask(site(tmp_path, ON + rules), "/") == "404"


@pytest.mark.parametrize(
    "headers", [{}, {"range": "bytes=0-20"}, {"range": "bytes=0-3,20-30"}, {"accept-encoding": "gzip"}]
)
@pytest.mark.parametrize("rule", ["/ [R]", "index.html [L]", "/dump.sql [L]"])
async def test_a_file_whose_name_leads_elsewhere_stays_in(tmp_path, rule, headers):
    app = site(tmp_path, ON + rf"RewriteRule ^dump\.sql$ {rule}", GZipMiddleware(static(tmp_path)))
    reply = await call(app, "/dump.sql/", headers=headers)
    assert (reply.status, reply.text) == (404, "404 Not Found\n")
    assert (await Engine(document_root=tmp_path, htaccess=True).decide(scope_of("/dump.sql/"))).action == "pass"


async def test_a_guard_on_the_undecoded_path_holds_for_any_escapes(tmp_path):
    app = site(tmp_path, ON + "RewriteCond %{THE_REQUEST} \\s/(dump|deny/)\nRewriteRule ^ - [F]")
    for target in ("/%64ump.sql", "//dump.sql", "/x/../dump.sql", "/%64eny/"):
        assert await ask(app, target) == "404"
    assert await ask(app, "/%6fpen/a.txt") == "open"


async def test_a_refused_404_page_is_not_sent_for_a_missing_file(tmp_path):
    write(tmp_path, {"404.html": SECRET})
    app = site(tmp_path, "<Files 404.html>\nRequire ip 10.0.0.1\n</Files>")
    assert (await call(app, "/missing")).text == "404 Not Found\n"
    assert (await call(app, "/missing", client=("10.0.0.1", 1))).text == SECRET
    assert await ask(app, "/open/a.txt") == "open"
    hidden = site(tmp_path, ON + "RewriteCond %{ENV:REDIRECT_STATUS} ^$\nRewriteRule ^404 - [F]")
    assert (await call(hidden, "/missing")).text == SECRET


@pytest.mark.skipif(not hasattr(FastAPI, "frontend"), reason="needs a FastAPI with frontend()")
async def test_fastapis_frontend_and_its_fallback(tmp_path):
    async def staff(key):
        return "yes" if key == "10.0.0.1" else None

    api = FastAPI()
    api.frontend("/ui", directory=write(tmp_path, {"index.html": SECRET, ".env": SECRET, "a.js": "script"}))
    rules = "RewriteCond ${staff:%{REMOTE_ADDR}} !yes\nRewriteRule (index\\.html|\\.env)$ - [F]"
    api.add_middleware(RewriteMiddleware, rules=rules, maps={"staff": staff})
    page = {"headers": {"accept": "text/html"}}
    answers = [await ask(api, target, **page) for target in ("/ui/", "/ui/.env/", "/ui/deep/link", "/ui/a.js")]
    assert answers == ["403", "404", "403", "script"]
    assert await ask(api, "/ui/deep/link", client=("10.0.0.1", 1), **page) == SECRET


@pytest.mark.parametrize("kind", ["alone", "nested", "parameter", "host", "inside the mount", "added"])
async def test_static_files_are_found_without_a_document_root(tmp_path, kind):
    files, rules = StaticFiles(directory=write(tmp_path, FILES)), r"RewriteRule /\.env$ - [F]"
    guarded = [Middleware(RewriteMiddleware, rules=rules)]
    app, prefix = {
        "alone": (RewriteMiddleware(files, rules=rules), ""),
        "nested": (
            RewriteMiddleware(Router([Mount("/a", routes=[Mount("/b", GZipMiddleware(files))])]), rules=rules),
            "/a/b",
        ),
        "parameter": (RewriteMiddleware(Router([Mount("/{language}", files)]), rules=rules), "/en"),
        "host": (RewriteMiddleware(Router([Host("example.com", files)]), rules=rules), ""),
        "inside the mount": (Router([Mount("/a", files, middleware=guarded)]), "/a"),
        "added": (Starlette(routes=[Mount("/a", files)], middleware=guarded), "/a"),
    }[kind]
    assert [await ask(app, prefix + target) for target in ("/.env/", "/open/a.txt/")] == ["404", "open"]


async def test_two_applications_may_share_an_engine(tmp_path):
    engine = Engine(document_root=write(tmp_path, FILES | {".htaccess": ENV}), htaccess=True)
    usual, moved = (RewriteMiddleware(static(tmp_path, prefix), engine=engine) for prefix in ("/", "/files"))
    assert [await ask(usual, "/"), await ask(moved, "/files/.env"), await ask(usual, "/.env/")] == [
        "home",
        "403",
        "404",
    ]


async def test_a_mount_elsewhere_keeps_the_guards_of_its_folder(tmp_path):
    write(tmp_path, {"open/inner/.htaccess": "Require all denied", "open/inner/b.txt": SECRET})
    for rules in ("", "RewriteRule ^/open/ - [F]", "RewriteRule ^/open/(.*) /assets/$1 [R]"):
        app = site(tmp_path, "", static(tmp_path / "open", "/assets"), rules=rules)
        assert await ask(app, "/assets/a.txt") == "open"
        assert await ask(app, "/assets/inner/b.txt") == await ask(app, "/assets/inner/.htaccess") == "403"


async def test_a_twin_leaves_no_mark(tmp_path, caplog):
    rules = "RewriteRule index\\.html$ - [CO=twin:1:example.com]\nRewriteRule ^/deny/. - [F]"
    app = site(tmp_path, "", rules=rules)
    assert not (await call(app, "/")).header("set-cookie")
    assert (await call(app, "/deny/")).header("set-cookie") == ""
    assert [line.line for line, count in app.engine.hits().items() if count] == [2]  # which gave the 403
    assert [record.getMessage() for record in caplog.records] == [
        "<rules>:2: 403 for /deny/: it leads to the file /deny/index.html, which is refused"
    ]


@pytest.fixture
def lenient_disk(tmp_path, monkeypatch):
    """Below tmp_path, names are looked up as Windows does it."""
    real_stat, top = os.stat, str(tmp_path)

    def resolved(path):
        if isinstance(path, int) or not (name := os.fsdecode(path)).startswith(top + "/"):
            return path
        found = top
        for part in os.path.normpath(name.replace("\\", "/"))[len(top) + 1 :].split("/"):
            wanted = part.removesuffix("::$DATA").rstrip(". ").lower().replace("env~1", ".env")
            listed = os.listdir(found) if real_stat(found).st_mode & 0o40000 else []
            if not (same := [own for own in listed if own.lower() == wanted]):
                return path
            found += "/" + same[0]
        return found

    for module, name in ((os, "stat"), (os, "lstat"), (os, "access"), (os, "open"), (builtins, "open"), (io, "open")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda path, *more, real=real, **how: real(resolved(path), *more, **how))


@pytest.mark.parametrize(
    "target",
    "/.ENV /.env. /.env%20 /.env::$DATA /ENV~1 /open%5C..%5C.env /.HTACCESS /DENY/ /Deny/Index.html /deny./".split(),
)
async def test_a_disk_that_takes_other_spellings(tmp_path, lenient_disk, target):
    rules = ENV + "RewriteRule ^deny/index - [F]"
    assert await ask(static(write(tmp_path, FILES | {".htaccess": rules})), target) in (SECRET, rules)
    for app in (site(tmp_path, rules), site(tmp_path, rules, SiteFiles())):
        assert [await ask(app, own) for own in (target, "/OPEN/A.TXT", "/")] == ["403", "open", "home"]


async def test_such_a_disk_under_an_alias(tmp_path, lenient_disk):
    rules = f"Alias /app {write(tmp_path, FILES)}\n<Directory {tmp_path}/deny>\nRequire all denied\n</Directory>"
    app = RewriteMiddleware(SiteFiles(), rules=rules, modules=["alias"])
    assert [await ask(app, own) for own in ("/app/DENY/index.html", "/app/OPEN/a.txt")] == ["403", "open"]


async def test_an_index_page_asks_for_its_password(tmp_path):
    write(tmp_path, {"users": "ann:{SHA}" + b64encode(sha1(b"word").digest()).decode()})
    lines = f"AuthType Basic\nAuthName Staff\nAuthUserFile {tmp_path}/users\nRequire valid-user"
    app = site(tmp_path / "site", f"<Files index.html>\n{lines}\n</Files>", modules=["auth_basic"])
    reply = await call(app, "/deny/")
    assert (reply.status, reply.header("www-authenticate")) == (401, 'Basic realm="Staff"')
    assert await ask(app, "/deny/", headers={"authorization": "Basic " + b64encode(b"ann:word").decode()}) == SECRET


NAMES = [".env", "a/key.pem", "a/index.html", "a/b/index.html", "index.html", "b/é x.txt", "b/\ufffd", "a/b/c.sql"]


def random_guard(rng, dialect, root, name, prefix):
    """The server's lines, and a .htaccess with its folder."""
    folder, _, base = name.rpartition("/")
    exact, last = (text.replace(".", r"\.").replace(" ", r"\s") for text in (name, base))
    flag, denial = rng.choice(["F", "G", "R=404"]), rng.choice(["Require all denied", "Deny from all", "Require ip 10"])
    kinds = [(f"RewriteRule ^{prefix}/{exact}$ - [{flag[0].replace('R', 'F')}]", "", "")]
    if dialect != "tomcat" and root:
        kinds += [("", ON + f"RewriteRule ^{exact}$ - [F]", ""), ("", ON + f"RewriteRule ^{last}$ - [G]", folder)]
    if dialect == "apache":
        kinds += [
            (f"RewriteCond %{{REQUEST_URI}} /{exact}$\nRewriteRule ^ - [{flag}]", "", ""),
            (f"RedirectMatch 403 ^{prefix}/{exact}$", "", ""),
            (f'<LocationMatch "/{exact}$">\n{denial}\n</LocationMatch>', "", ""),
            (f'<If "%{{REQUEST_URI}} =~ m#/{exact}$#">\n{denial}\n</If>', "", ""),
            (f"SetEnvIf Request_URI /{quote(name)}$ no\n<Location />\nDeny from env=no\n</Location>", "", ""),
        ]
    if dialect == "apache" and root:
        kinds += [
            ("", f'<Files "{base}">\n{denial}\n</Files>', folder),
            (f'<FilesMatch "^{last}$">\n{denial}\n</FilesMatch>', "", ""),
            (f'<Directory "{root}/{folder}">\n{denial}\n</Directory>', "", ""),
        ]
    return rng.choice(kinds)


def random_spelling(rng, name):
    segments = name.split("/")
    if segments[-1] == "index.html" and rng.random() < 0.7:
        segments[-1] = ""
    spelt = ""
    for segment in segments:
        spelt += rng.choice(["/"] * 6 + ["//", "/./", "/x/../", "/%2F", "/%2e/", "/x%2F..%2F"])
        for byte in segment.encode().replace("\ufffd".encode(), rng.choice([b"\xff", "\ufffd".encode()])):
            spelt += chr(byte) if 32 < byte < 127 and rng.random() < 0.9 else f"%{byte:02x}"
    return spelt + rng.choice(["", "", "/", "/", "//", "/.", "%2f", "/x/..", "%2F%2E", "%0A", "/%0A", "/?q"])


async def test_no_spelling_brings_out_a_refused_file(tmp_path, rng):
    refused = sent = 0
    for number in range(80):
        root = write(Path(tmp_path, str(number)), {name: f"<{name}>".ljust(99) for name in NAMES})
        dialect, server = rng.choice(["apache"] * 3 + ["helicon", "tomcat"]), rng.choice(["mount", "prefix", "serve"])
        prefix = "/static" * (server == "prefix")
        given = None if prefix or (server == "mount" and rng.random() < 0.2) else root
        lines, names = [], rng.sample(NAMES, 3)
        for name in names[:2]:
            text, htaccess, folder = random_guard(rng, dialect, given, name, prefix)
            lines.append(text)
            if htaccess:
                with (root / folder / ".htaccess").open("a") as file:
                    file.write(htaccess + "\n")
        if dialect == "apache":
            lines += rng.choice([[], [], ["MergeSlashes Off"], ["AllowEncodedSlashes NoDecode"]])
            lines += rng.choice([[], ["RewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} -f\nRewriteRule ^ - [E=FILE]"]])
        lines += [f"RewriteRule ^/go/(.+)$ {prefix}/$1/", f"RewriteRule ^/up/(.*)index\\.html$ {prefix}/$1"]
        behind = rng.choice([SiteFiles, PlainFiles])() if server == "serve" else static(root, prefix or "/")
        options = {"document_root": given, "htaccess": bool(given) and dialect != "tomcat", "dialect": dialect}
        modules = rng.choice([(), (), "all"]) if dialect == "apache" else ()
        app = RewriteMiddleware(behind, rules="\n".join(lines), modules=modules, **options)
        outer = rng.choice(["", "", "/outer"])
        for name in names:
            own = quote(name)
            is_refused = (await call(app, f"{outer}{prefix}/{own}", root_path=outer)).status >= 400
            targets = [prefix + random_spelling(rng, name) for _ in range(8)]
            for target in [*targets, f"/go/{own}", f"/up/{own}"]:
                headers = rng.choice([{}, {}, {"range": f"bytes=0-{len(name) + 4},90-91"}])
                came_out = f"<{name}>" in (await call(app, outer + target, root_path=outer, headers=headers)).text
                assert not (is_refused and came_out), (dialect, server, lines, target)
                refused, sent = refused + is_refused, sent + came_out
    assert refused > 1400
    assert sent > 150  # so these spellings do reach files
