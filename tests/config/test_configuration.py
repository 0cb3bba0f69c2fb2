import codecs
import os
import pickle

import pytest
from helpers import ask, echo, error_of, write

from asgi_rewrite import ConfigError, Engine, RewriteMiddleware, limits


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("RewriteRule ^/a /b [QSAA]", "unknown flag QSAA (did you mean QSA?)"),
        ("RewriteRul ^/a /b", "unknown directive RewriteRul (did you mean RewriteRule?)"),
        ("RewriteRule ^/a /b [R=301, L]", "with no spaces"),
        ("RewriteRule ^/a /b # why", "a comment needs a line of its own"),
        ("RewriteRule ^/a /b [OR]", "it belongs on a RewriteCond"),
        ("RewriteRule ^/a", "to leave the URL as it is, write -"),
        ("RewriteRule ^/(a /b", "a ( is never closed at character 3"),
        ("RewriteRule *.html /b", "for any text, write .*"),
        ("RewriteCond %{QUERY_STRING} -gt 5", "write -gt5, with no space"),
        ('RewriteCond expr "%{REQUEST_METHOD} == GET"', "text needs quotes: 'GET'"),
        ("RewriteBase /", "not allowed at the top level"),
        ("RewriteMap m txt:none.txt", "No such file"),
        ("RewriteMap m int:tolowr", "did you mean tolower?"),
        ('RewriteMap m "dbd:SELECT 1"', "add DBDriver and DBDParams"),
        ("Require all denied", "put it in <Location />"),
        ("<Location />", "never closed (add </Location>)"),
        ("Redirect /a b", "neither a URL nor a path"),
        ("RewriteRule \u201c^/a$\u201d \u201c/b\u201d", "curly quote, U+201C"),
        ("RewriteRule\u00a0^/a$ /b", "no-break space, U+00A0"),
        ("RewriteRule ^/a$\u00a0/b", "no-break space"),
        ("RewriteRule ^/a$ /b\u00a0[R=301]", "no-break space"),
        ("RewriteRule ^/a$ \u2013 [F]", "long dash"),
        ("RewriteRule ^/a \0", "NUL byte"),
    ],
)
def test_an_error_names_file_line_cause_and_fix(line, said):
    message = error_of(f"# first\n{line}\n")
    assert message.startswith("<rules>:2: ")
    assert said in message


def test_all_errors_come_at_once_with_their_lines(tmp_path):
    write(tmp_path, {"a.conf": "RewriteRule a \\\n  b [X]\nInclude sub/b.conf\n", "sub/b.conf": "\n\nNonsense\n"})
    with pytest.raises(ConfigError) as raised:
        Engine(config=tmp_path / "a.conf")
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.file, error.line) == (str(tmp_path / "a.conf"), 1)
    assert str(error).replace(str(tmp_path), "").splitlines() == [
        "/a.conf:1: unknown flag X",
        "    RewriteRule a   b [X]",
        "/sub/b.conf:3: unknown directive Nonsense",
        "    Nonsense",
    ]


@pytest.mark.parametrize(
    "guard",
    [
        "<Location />\nRequire valid-user\n</Location>",
        "<Location />\nRequire host example.org\n</Location>",
        "<Location />\nDeny from example.org\n</Location>",
        "<IfModule mod_auth_basic.c>\nRequire user ann\n</IfModule>",
        "<Proxy *>\nRequire ip 192.0.2.1\n</Proxy>",
        "<Location />\nSSLRequireSSL\n</Location>",
        "\n<Directory /srv>\nRequire all denied\n</Directory>",
    ],
)
def test_a_guard_that_cannot_be_enforced_is_never_skipped(guard):
    assert error_of(guard).startswith("<rules>:2: ")


def test_other_modules_lines_are_listed_once(caplog):
    Engine(
        rules="AddType a/b .c\nphp_value a b\nAddType d/e .f\n<IfModule mod_x.c>\nAny thing\n</IfModule>", strict=True
    )
    [record] = caplog.records
    for name in ("AddType (<rules>:1 and 1 more)", "php_value (<rules>:2)", "<IfModule mod_x.c> (<rules>:4)"):
        assert name in record.message


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ("RewriteRule ^old$ /new", "leading slash (write ^/?old$)"),
        ("RewriteRule ^$ /new", "leading slash"),
        ("RewriteCond %{REQUEST_FILENAME} !-f\nRewriteRule ^ /a", "write %{DOCUMENT_ROOT}%{REQUEST_FILENAME}"),
        ("RewriteCond %{HTTPS} on", "no rule after it"),
        ("RewriteRule ^ /${nope:a}", "map nope is not declared"),
        ("RewriteRule ^ /%{HTTP_X_FORWARDED_PROTO}", "write %{HTTP:X-Forwarded-Proto}"),
        ("RewriteRule ^ /%{REQUEST_URL}", "did you mean REQUEST_URI?"),
        ("RewriteRule ^/a [F]", "put a - before them"),
        ("RewriteCond %{HTTPS} on [OR]\nRewriteRule ^ /a", "[OR] on the last condition"),
        ("RewriteRule ^/(.*) http://$1/ [P]", "upstream host comes from the request"),
        ("RewriteRule ^/(.*) http://%{HTTP_HOST}:81/$1 [P]", "upstream host comes from the request"),
        ("RewriteRule ^/(.*) /$1 [P]", "upstream host comes from the request"),
        ("RewriteRule ^/(.*) fcgi://php/$1 [P]", "only http, https, ws and wss"),
    ],
)
def test_a_trap_is_a_warning_and_under_strict_an_error(rules, said, caplog):
    Engine(rules=rules)
    [record] = caplog.records
    assert record.levelname == "WARNING"
    assert record.message.startswith("<rules>:1: ")
    assert said in record.message
    assert said in error_of(rules, strict=True)


@pytest.mark.parametrize(
    "rules",
    [
        "RewriteRule ^/?old$ /new\nRewriteRule old$ /new\nRewriteRule ^(a|/b) /c\nRewriteRule !^a /b",
        "RewriteRule ^/a /b [R]\nRewriteRule ^http://(.*) https://$1",
        "RewriteRule ^/api(.*) http://backend$1 [P]\nRewriteRule ^/(.*) http://${pool:$1}/$1 [P]",
        "RewriteRule ^/l\u2019ami$ /friend",
    ],
)
def test_sound_rules_get_no_warning(rules, caplog):
    Engine(rules=rules, maps={"pool": {}})
    assert not caplog.records


CLEAN = "# caf\u00e9\nRewriteMap m txt:m.txt\nRewriteRule ^/(.*) /${m:$1|none} [L]\n"
MAP = "# caf\u00e9\nfirst one\ncaf\u00e9 th\u00e9\nlast two\n"
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252 comments": lambda text: text.encode().replace("# caf\u00e9".encode(), b"# caf\xe9 \x93\x85"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("dialect", ["apache", "tomcat", "helicon"])
@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
async def test_files_as_people_save_them(tmp_path, saved, dialect):
    write(tmp_path, {"rules.conf": saved(CLEAN), "m.txt": saved(MAP)})
    app = RewriteMiddleware(echo, config=tmp_path / "rules.conf", dialect=dialect, strict=True)
    assert [await ask(app, path) for path in ("/first", "/caf%C3%A9", "/last")] == ["/one", "/th\u00e9", "/two"]


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        (b" a b", "indented"),
        (b"a\xc2\xa0b", "no-break"),
        (b"\xe9 b", "not UTF-8"),
    ],
)
def test_a_map_entry_that_apache_would_lose_is_named(tmp_path, entry, said):
    message = error_of(f"RewriteMap m txt:{write(tmp_path, {'m.txt': entry})}/m.txt", strict=True)
    assert "m.txt:1: " in message
    assert said in message


@pytest.mark.parametrize(
    "rules",
    [
        "<IfDefine !A>\n" * 100 + "</IfDefine>\n" * 100,
        "RewriteRule " + "(" * 100 + ")" * 100 + " /a",
        "RewriteRule ^ " + "${m:" * 100 + "}" * 100,
        'RewriteCond expr "' + "(" * 100 + "true" + ")" * 100 + '"',
        "RewriteRule (a{60000}){60000} /a",
        "Define A aaaaaaaa\n" + "Define A ${A}${A}${A}${A}\n" * 30,
        "RewriteRule " + "a" * 70_000 + " /a",
    ],
    ids=range(7),
)
def test_past_a_limit_comes_a_clear_refusal(rules):
    assert any(words in error_of(rules) for words in ("nested more than 40", "than the limit", "too large"))


def test_files_that_reading_would_hang_on(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "not a regular file" in error_of(config=tmp_path / "pipe")
    assert "larger than the limit of 64 MB" in error_of(config=tmp_path / "huge")
    assert "No such file" in error_of(config=tmp_path / "none")


@pytest.mark.parametrize(
    ("test", "holds"), [(">= 2.4", True), ("< 2.4", False), ("!< 2.2.1", True), ("2.4.72", True), (r"~ ^2\.2", False)]
)
async def test_if_version(test, holds):
    app = RewriteMiddleware(echo, rules=f"<IfVersion {test}>\nRewriteRule ^ /in\n</IfVersion>")
    assert await ask(app, "/out") == ("/in" if holds else "/out")


@pytest.mark.parametrize(
    ("scheme", "port", "answer"),
    [("http", 8000, "/plain"), ("https", 8000, "/tls"), ("https", 80, "/tls"), ("http", 81, "/own")],
)
async def test_the_scheme_stands_in_for_a_virtual_hosts_port(scheme, port, answer):
    hosts = {"*:80": "plain", "192.0.2.1:443": "tls", "*:81": "own"}
    rules = "".join(f"<VirtualHost {at}>\nRewriteRule ^ /{to}\n</VirtualHost>\n" for at, to in hosts.items())
    assert await ask(RewriteMiddleware(echo, rules=rules), "/", scheme=scheme, server=("127.0.0.1", port)) == answer
