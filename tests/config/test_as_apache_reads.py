"""Which texts load, and where names start, was asked of Apache 2.4.72."""

import pytest
from helpers import ask, echo, error_of, write
from reading import Read, lines

from asgi_rewrite import Engine, RewriteMiddleware

RULE = "RewriteRule ^ /in"


@pytest.mark.parametrize(
    "text",
    [
        f"RewriteEngine Off ; RewriteEngine On # why ; {RULE}",
        f'RewriteEngine Off ; "RewriteEngine" "On" x ; {RULE}',
        f"MergeSlashes off x ; ProxyPreserveHost On x y ; {RULE}",
        f"<IfModule mod_ssl.c> ; <VirtualHost *> ; {RULE} ; </VirtualHost> </IfModule>",
        f"<IfModule mod_rewrite.c> ; {RULE}",
        f"<IfDefine !A> ; <IfVersion >= 2.4> ; {RULE}",
        f"<IfModule !x> ; <VirtualHost *> ; {RULE}",
        f"<IfModule x> ; <Foo ; </Foo> ; </IfModule> ; {RULE}",
        f"<IfDirective RewriteRule x> ; <IfFile . x> ; {RULE} ; </IfFile> ; </IfDirective>",
        f'Define S "<VirtualHost *>" ; ${{S}} ; {RULE} ; </VirtualHost>',
        f"<Macro M $f $v> ; Include $f ; <IfVersion $v> ; </IfVersion> ; </Macro> ; MacroIgnoreEmptyArgs ; {RULE}",
        f"<Perl > ; require A; ; <STDIN> ; </b> ; </Perl> ; {RULE}",
        f"<IfModule mod_perl.c> ; <Perl> ; <STDIN> ; </Perl> ; </IfModule> ; {RULE}",
        f"FCGIWrapper a .php ; AuthExternal a ; AddExternalAuth a b ; AssignUserID a b ; PHPIniDir a ; {RULE}",
    ],
)
async def test_a_file_that_apache_loads(text):
    assert await ask(RewriteMiddleware(echo, rules=lines(text), strict=True), "/") == "/in"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("RewriteEngine On#why", "takes On or Off, not On#why"),
        ("RewriteEngine", "takes On or Off"),
        ("UseCanonicalName On # why", "a comment needs a line of its own"),
        ("<IfModule x> ; SetEnv A 1", "<IfModule> is never closed"),
        ("<Location /> ; <IfModule !x> ; SetEnv A 1", "<Location> is never closed"),
        ("<Location /> ; <IfModule !x> ; </Location>", "expected </IfModule> for line 2"),
        ("<IfModule x> ; <Foo> ; </Bar> ; </IfModule>", "expected </Foo> for line 2"),
        ("<Perl> ; print 1;", "<Perl> is never closed"),
    ],
)
def test_a_file_that_apache_refuses(text, said):
    assert said in error_of(lines(text))


def test_a_skipped_module_that_is_left_open_says_what_it_takes_with_it(caplog):
    Engine(rules=f"<IfModule mod_headers.c>\n{RULE}")
    assert "<rules>:1: <IfModule mod_headers.c> is never closed, so the rest of the file is skipped" in caplog.text


@pytest.mark.parametrize(
    "line", ["Include p/g.conf", "IncludeOptional p/g.conf", "IncludeOptional p/*.conf", "Include p"]
)
@pytest.mark.parametrize("places", [["root", "top", "top/sites"], ["top", "top/sites"], ["top/sites"]])
def test_where_a_relative_name_starts(tmp_path, line, places):
    files = {f"{place}/p/g.conf": f"SetEnv FROM {place}" for place in places}
    write(tmp_path, files | {"root/x": "", "top/sites/a.conf": f"<IfFile p/g.conf>\n{line}\n</IfFile>\nSetEnv A 1"})
    read = Read(f"ServerRoot {tmp_path}/root ; Include sites/a.conf", folder=tmp_path / "top")
    assert (read.text, read.said) == (f"SetEnv FROM {places[0]} ; SetEnv A 1", [])
    assert read.tree[-1].path("p/g.conf") == tmp_path / places[0] / "p/g.conf"
    assert read.tree[-1].path("p/new.log") == tmp_path / places[0] / "p/new.log"


def test_a_root_that_is_not_on_this_machine_is_skipped(tmp_path):
    write(tmp_path, {"a.conf": "SetEnv A 1"})
    read = Read(f"ServerRoot {tmp_path}/none ; Include a.conf", folder=tmp_path)
    assert (read.tree[-1].arguments, read.said) == ("A 1", [])


def test_a_htaccess_starts_from_the_servers_root(tmp_path):
    write(tmp_path, {"users": "", "site/users": ""})
    [line] = Read("SetEnv A 1", folder=tmp_path / "site", outer=Read("", folder=tmp_path)).tree
    assert line.path("users") == tmp_path / "users"


async def test_a_name_that_would_include_the_top_file_again_means_its_neighbour(tmp_path):
    files = {"main.conf": "Include a/all", "a/all": "Include main.conf\nIncludeOptional m*n.*f*", "a/main.conf": RULE}
    app = RewriteMiddleware(echo, config=write(tmp_path, files) / "main.conf", strict=True)
    assert await ask(app, "/") == "/in"


async def test_an_optional_file_that_only_the_root_finds_does_not_stop_a_start_up(tmp_path, caplog):
    guards = "RewriteRule ^/a - [F]\n<Location /b>\nRequire valid-user\n</Location>"
    write(tmp_path, {"main.conf": "Include s/a.conf", "s/a.conf": "IncludeOptional g.conf", "g.conf": guards})
    assert await ask(RewriteMiddleware(echo, config=tmp_path / "main.conf"), "/a") == "403"
    assert "g.conf:3: Require valid-user cannot be enforced" in caplog.text


@pytest.mark.parametrize("place", ["", "sites/"])
async def test_a_map_is_found_like_an_include(tmp_path, place):
    rules = "RewriteMap m txt:m.txt\nRewriteRule ^/(.*) /${m:$1}"
    write(tmp_path, {"main.conf": "Include sites/a.conf", "sites/a.conf": rules, f"{place}m.txt": "a b"})
    assert await ask(RewriteMiddleware(echo, config=tmp_path / "main.conf"), "/a") == "/b"


async def test_a_name_that_is_not_defined_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("STAGE", "live")
    monkeypatch.setenv("COLOUR", "blue")
    rules = "Define COLOUR green\nRewriteRule ^ /${STAGE}/${COLOUR}"
    assert await ask(RewriteMiddleware(echo, rules=rules), "/a") == "/live/green"
