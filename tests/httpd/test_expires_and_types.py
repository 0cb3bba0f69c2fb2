"""Expires and the types in front of an application. What Apache can answer is in the recorded cases."""

import os
import time
from email.utils import parsedate_to_datetime

import pytest
from fastapi import FastAPI
from fastapi.responses import PlainTextResponse
from helpers import call, error_of, write
from starlette.staticfiles import StaticFiles

from asgi_rewrite import RewriteMiddleware, SiteFiles


@pytest.fixture
def root(tmp_path):
    return write(tmp_path, {"a.css": "abcdef", "b.txt": "text", "c.html.gz": "packed", "d.html": "page"})


def with_static_files(root, rules, **options):
    app = FastAPI()
    app.get("/route.css", response_class=PlainTextResponse)(lambda: "route")
    app.mount("/static", StaticFiles(directory=root))
    app.add_middleware(RewriteMiddleware, rules=rules, modules="all", **options)
    return app


@pytest.mark.parametrize("has_root", [False, True])
async def test_a_file_of_static_files_is_typed_and_a_route_is_not(root, has_root):
    rules = "AddType text/x-own .css\nAddEncoding gzip .gz\nAddDefaultCharset koi8-r\nRemoveType .gz\n"
    options = {"document_root": root, "htaccess": True} if has_root else {}
    app = with_static_files(root, rules + "RewriteRule ^/old /static/a.css", **options)
    for target, wanted in {
        "/static/a.css": ("text/x-own", ""),
        "/old": ("text/x-own", ""),
        "/static/b.txt": ("text/plain; charset=koi8-r", ""),
        "/static/c.html.gz": ("text/html; charset=koi8-r", "gzip"),
        "/static/missing.gz": ("application/json", ""),
        "/route.css": ("text/plain; charset=utf-8", ""),
    }.items():
        reply = await call(app, target)
        assert (reply.header("content-type"), reply.header("content-encoding")) == wanted, target


async def test_a_file_that_no_line_is_about_keeps_its_type(root):
    reply = await call(with_static_files(root, "AddType text/x-own .css"), "/static/d.html")
    assert reply.header("content-type") == "text/html; charset=utf-8"


async def test_a_missing_file_is_not_cached_like_the_files_around_it(root):
    app = with_static_files(root, "Header set Cache-Control max-age=999\nHeader always set X-A 1")
    for target in ("/static/missing.css", "/missing.css"):
        reply = await call(app, target)
        assert (reply.status, reply.header("cache-control"), reply.header("x-a")) == (404, "", "1")


@pytest.mark.parametrize(
    "rules", ["ForceType text/x-own", "RewriteRule ^ - [T=text/x-own]", "Header set Content-Type a/b"]
)
async def test_several_ranges_keep_the_type_that_frames_them(root, rules):
    app = RewriteMiddleware(SiteFiles(), rules=rules, document_root=root, modules="all")
    reply = await call(app, "/a.css", headers={"range": "bytes=0-0,4-4"})
    assert reply.status == 206 and reply.header("content-type").startswith("multipart/byteranges")


async def test_a_304_of_static_files_has_the_lifetime_of_its_type(root):
    app = with_static_files(root, "ExpiresActive On\nExpiresDefault A1\nExpiresByType text/css A600")
    etag = (await call(app, "/static/a.css")).header("etag")
    reply = await call(app, "/static/a.css", headers={"if-none-match": etag})
    assert (reply.status, reply.header("cache-control")) == (304, "max-age=600")


async def test_a_lifetime_counts_from_the_last_change(root):
    changed = int(time.time()) - 3600
    os.utime(root / "a.css", (changed, changed))
    app = with_static_files(root, 'ExpiresActive On\nExpiresDefault "modification plus 1 day 2 mins"')
    reply = await call(app, "/static/a.css")
    assert parsedate_to_datetime(reply.header("expires")).timestamp() == changed + 86_520
    assert 82_800 < int(reply.header("cache-control").removeprefix("max-age=")) <= 82_920
    assert not (await call(app, "/route.css")).header("expires")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ExpiresDefault access plus 1 day", "one lifetime"),
        ('ExpiresDefault "in 1 day"', "starts with access"),
        ('ExpiresDefault "access plus one day"', "expected a number"),
        ('ExpiresDefault "access plus 1"', "needs a unit"),
        ('ExpiresDefault "access plus 1 m"', "unknown unit m"),
        ("ExpiresByType css A1", "not a type"),
        ("ExpiresActive yes", "On or Off"),
        ("AddType text/css", "and then extensions"),
        ("RemoveType", "takes extensions"),
        ("ForceType a b", "one type"),
        ("AddDefaultCharset", "one charset"),
        # Apache takes these two, but not as their author meant
        ('ExpiresDefault "Access plus 1 day"', "means 0 seconds"),
        ('ExpiresDefault "access plus 100 years"', "68 years"),
    ],
)
def test_a_wrong_line(line, words):
    message = error_of(f"\n{line}", modules="all", strict=True)
    assert "<rules>:2" in message and words in message


@pytest.mark.parametrize("line", ["AddType application/x-httpd-php .html", "ForceType application/x-httpd-php"])
async def test_a_type_that_makes_a_script_still_hides_its_source(root, line):
    reply = await call(RewriteMiddleware(SiteFiles(), rules=line, document_root=root, modules="all"), "/d.html")
    assert reply.status >= 400 and "page" not in reply.text


async def test_a_missing_list_of_types_leaves_the_common_ones(root, caplog):
    app = RewriteMiddleware(SiteFiles(), rules=f"TypesConfig {root}/none.types", document_root=root, modules="all")
    assert (await call(app, "/a.css")).header("content-type") == "text/css"
    assert "<rules>:1: only common extensions have a type" in caplog.text


def test_a_list_of_types_puts_no_control_byte_in_a_header(root):
    write(root, {"own.types": "text/css css\ntext/\x01 txt"})
    assert "own.types:2: the type holds a control byte" in error_of(f"TypesConfig {root}/own.types", modules="all")
