import json

import httpx
import pytest
from helpers import ask, echo, error_of, write

from asgi_rewrite import Engine, RewriteMiddleware


class Joiner:
    def set_parameters(self, *parameters):
        self.glue, self.tail = parameters

    def lookup(self, key):
        return None if key == "none" else key + self.glue + self.tail


class AsyncJoiner(Joiner):
    async def set_parameters(self, *parameters):
        super().set_parameters(*parameters)

    async def lookup(self, key):
        return super().lookup(key)


def tomcat(rules, **options):
    return RewriteMiddleware(echo, rules=rules, dialect="tomcat", **options)


def helicon(rules, **options):
    return RewriteMiddleware(echo, rules=rules, dialect="helicon", **options)


@pytest.mark.parametrize("name", ["test_dialects.Joiner", "prg:test_dialects.AsyncJoiner"])
async def test_a_tomcat_map_class(name):
    app = tomcat(f'RewriteMap m {name} - "b c"\nRewriteRule /(.*) /${{m:$1|miss}}')
    assert [await ask(app, "/a"), await ask(app, "/none")] == ["/a-b c", "/miss"]
    assert "refused its parameters" in error_of(f"RewriteMap m {name} one", dialect="tomcat")


async def test_tomcat_file_names_and_context_path(tmp_path):
    rules = "RewriteCond %{REQUEST_FILENAME} !-f\nRewriteRule /(.*) /missing?in=%{CONTEXT_PATH} [R]"
    app = tomcat(rules, document_root=write(tmp_path, {"a.txt": ""}))
    assert await ask(app, "/app/a.txt", root_path="/app") == "/app/a.txt"
    assert await ask(app, "/app/b.txt", root_path="/app") == "302 /app/missing?in=%2Fapp"


async def test_tomcat_guards_hold_for_bytes_that_are_no_utf8():
    assert await ask(tomcat("RewriteRule /secret/.* - [F]"), "/secret/%FF") == "403"


async def test_a_tomcat_host_rule_makes_only_host_names():
    assert await ask(tomcat("RewriteRule .* %{HTTP:X-V} [H]"), "/", headers={"X-V": "a/b"}) == "400"


@pytest.mark.parametrize(
    ("dialect", "line", "right"),
    [
        ("apache", "RewriteRule ^/(.*) /$1 [CL,R]", "helicon"),
        ("apache", "RewriteHeader X-A: .* b", "helicon"),
        ("apache", "RewriteCompatibility2 on", "helicon"),
        ("apache", "RewriteMap m com.example.MyMap", "tomcat"),
        ("apache", r"RewriteRule ^/\p{Alnum}+ /b", "tomcat"),
        ("apache", "RewriteRule ^/a /b NC,L", "tomcat"),
        ("tomcat", "RewriteEngine On", "apache"),
        ("tomcat", "RewriteRule ^/a /b [END]", "apache"),
        ("tomcat", "RewriteProxy ^/a http://b/", "helicon"),
        ("helicon", "RewriteMap m com.example.MyMap", "tomcat"),
        ("helicon", "RewriteRule ^/a /b [END]", "apache"),
    ],
)
def test_the_wrong_dialect_suggests_the_right_one(dialect, line, right):
    assert f'dialect="{right}"' in error_of(line, dialect=dialect, strict=True)


def test_isapi_rewrite_2_is_named():
    assert "ISAPI_Rewrite 2" in error_of("[ISAPI_Rewrite]", dialect="helicon")


async def test_helicon_files_in_a_code_page(tmp_path, caplog):
    files = {
        ".htaccess": "RewriteMap m txt:maps\\m.txt [NC]\nRewriteRule ^caf\u00e9/(.*) ${m:$1}",
        "maps/m.txt": "A th\u00e9?k=1",
    }
    write(tmp_path, {name: text.encode("cp1252") for name, text in files.items()})
    app = RewriteMiddleware(echo, config=tmp_path / ".htaccess", dialect="helicon")
    assert await ask(app, "/caf%C3%A9/a") == "/th\u00e9?k=1"
    assert ".htaccess:2: this line was read as Windows-1252" in caplog.text


@pytest.mark.parametrize("source", ["prg:/bin/cat", "txt:../outside.txt", "txt:link.txt"])
def test_a_helicon_htaccess_reaches_nothing_outside_the_root(source, tmp_path):
    write(tmp_path, {"outside.txt": "a b", "www/.htaccess": f"RewriteMap m {source}"})
    (tmp_path / "www/link.txt").symlink_to(tmp_path / "outside.txt")
    message = error_of(config=tmp_path / "www/.htaccess", dialect="helicon")
    assert "outside the document root" in message or "only txt, rnd and int" in message


async def test_helicon_keeps_apaches_guards_and_sections(tmp_path):
    write(
        tmp_path, {".htaccess": "RewriteRule ^in$ shut/a\nRedirect gone /old", "shut/.htaccess": "Require all denied"}
    )
    app = helicon("<Location /loc>\nRewriteRule ^/loc/a /b\n</Location>", document_root=tmp_path, htaccess=True)
    assert [await ask(app, path) for path in ("/in", "/old", "/.htaccess", "/loc/a")] == ["403", "410", "403", "/b"]


async def test_helicon_proxy_flags():
    transport = httpx.MockTransport(lambda request: httpx.Response(200, json=dict(request.headers)))
    rules = "RewriteHeader X-A: .* b\nRewriteProxy ^/in http://ann:pw@up.test/ [H,CR]\nRewriteProxy ^/out http://ann:pw@up.test/"
    app = helicon(rules, proxy_transport=transport)
    with_flags, without = [json.loads(await ask(app, path)) for path in ("/in", "/out")]
    assert (with_flags["host"], with_flags["authorization"], with_flags["x-a"]) == (
        "example.com",
        "Basic YW5uOnB3",
        "b",
    )
    assert (without["host"], without.get("authorization")) == ("up.test", None)


async def test_helicon_format_strings_keep_the_upstream_host():
    engine = Engine(rules=r"RewriteProxy ^/api(.*) http://backend\L(?1$1)", dialect="helicon")
    decisions = [(await engine.explain(path)).decision for path in ("/api/X", "/api.other.test")]
    assert [decision.url or decision.status for decision in decisions] == ["http://backend/x", 400]
