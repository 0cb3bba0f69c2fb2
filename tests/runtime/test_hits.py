import threading
from collections import Counter

import anyio
import httpx
import pytest
from helpers import ask, call, echo, scope_of, write
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from asgi_rewrite import ConfigError, Engine, RewriteMiddleware
from asgi_rewrite.base.problems import Origin
from asgi_rewrite.runtime.hits import moves_between

UPSTREAM = httpx.MockTransport(lambda request: httpx.Response(200, stream=httpx.ByteStream(b"far")))


def by_text(engine):
    return {line.text: count for line, count in engine.hits().items() if line.line}


def by_number(engine):
    return {line.line: count for line, count in engine.hits().items() if line.line}


async def lines_for(engine, target, **options):
    return [line.line for line in (await engine.decide(scope_of(target, **options))).rules]


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize(
    ("target", "lines"),
    [
        ("/plain", []),
        ("/inner", [1]),
        ("/moved", [2]),
        ("/gone", [3]),
        ("/alias", [4]),
        ("/closed", [6]),
        ("/twice", [8, 9]),
        ("/%zz", []),
    ],
)
async def test_middleware_further_out_sees_the_lines(kind, target, lines):
    rules = [
        "RewriteRule ^/inner /x [L]",
        "RewriteRule ^/moved /x [R,L]",
        "RewriteRule ^/gone - [G]",
        "Redirect /alias /x",
        "<Location /closed>",
        "Require all denied",
        "</Location>",
        "RewriteRule ^/twice /again",
        "RewriteRule ^/again - [F]",
    ]

    async def silent(scope, receive, send):
        pass

    scope = scope_of(target, type=kind)
    await call(RewriteMiddleware(silent, rules="\n".join(rules)), scope)
    assert [(line.file, line.line, line.text) for line in scope["rewrite"].rules] == [
        ("<rules>", number, rules[number - 1]) for number in lines
    ]
    assert scope["rewrite"].original_path == target


async def test_a_proxied_request_names_its_rule():
    app = RewriteMiddleware(echo, rules="RewriteRule ^/a http://backend.test/ [P]", proxy_transport=UPSTREAM)
    scope = scope_of("/a")
    assert await ask(app, scope) == "far"
    assert [line.line for line in scope["rewrite"].rules] == [1]
    assert by_number(app.engine) == {1: 1}


@pytest.mark.parametrize("dialect", ["apache", "tomcat", "helicon"])
async def test_every_dialect_counts(dialect):
    rules = "RewriteRule ^/?a$ /b\nRewriteRule ^/?b$ /c [R,L]\nRewriteRule ^/?dead$ /x [L]"
    engine = Engine(rules=rules, dialect=dialect)
    assert by_number(engine) == {1: 0, 2: 0, 3: 0}
    assert await lines_for(engine, "/a") == [1, 2]
    assert await lines_for(engine, "/b") == [2]
    assert [line.line for line in (await engine.explain("/a")).decision.rules] == [1, 2]
    assert by_number(engine) == {1: 1, 2: 2, 3: 0}


async def test_a_request_that_awaits_maps_counts_once():
    async def slow(key):
        await anyio.sleep(0)
        return key

    engine = Engine(rules="RewriteRule ^/a /b\nRewriteRule ^/b /${m:c}\nRewriteRule ^/c /${m:d}", maps={"m": slow})
    assert await lines_for(engine, "/a") == [1, 2, 3]
    assert by_number(engine) == {1: 1, 2: 1, 3: 1}


async def test_restarts_count_and_look_aheads_do_not(tmp_path):
    rules = "RewriteEngine On\nRewriteRule ^b$ c [L]\nRewriteCond /seen -U\nRewriteRule ^a$ b [L]\nRewriteRule ^seen$ -"
    engine = Engine(config=write(tmp_path, {".htaccess": rules}) / ".htaccess")
    assert await lines_for(engine, "/a") == [4, 2]
    assert by_number(engine) == {2: 1, 4: 1, 5: 0}


async def test_each_use_of_a_macro_has_its_own_count():
    rules = "<Macro Move $from>\nRedirect $from /new\n</Macro>\nUse Move /a\nUse Move /b"
    engine = Engine(rules=rules, modules=["macro"])
    assert await lines_for(engine, "/b") == [2]
    assert by_text(engine) == {"Redirect /a /new": 0, "Redirect /b /new": 1}


async def test_lines_of_every_kind_of_section_are_listed(tmp_path):
    rules = """
        <VirtualHost *>
        Redirect /host /x
        <Directory ROOT>
        Deny from 192.0.2.1
        <Files secret>
        Require all denied
        </Files>
        </Directory>
        <If "%{QUERY_STRING} == 'gone'">
        Redirect 410
        </If>
        </VirtualHost>""".replace("ROOT", str(tmp_path))
    engine = Engine(rules=rules, document_root=tmp_path, htaccess=True)
    assert by_number(engine) == {3: 0, 5: 0, 7: 0, 11: 0}
    for target in ("/host", "/secret", "/?gone", "/.htpasswd"):
        await engine.decide(scope_of(target))
    await engine.decide(scope_of("/", client=("192.0.2.1", 1)))
    assert list(engine.hits().values()) == [1] * 5


async def test_htaccess_files_are_listed_as_they_are_now(tmp_path):
    write(tmp_path, {".htaccess": "Redirect /a /x\nRedirect /b /x", "old/.htaccess": "Require all denied"})
    engine = Engine(document_root=tmp_path, htaccess=True)
    for target in ("/a", "/a", "/b", "/old/"):
        await engine.decide(scope_of(target))
    write(tmp_path, {".htaccess": "Redirect /c /x\n\nRedirect /a /x", "new/.htaccess": "Deny from all"})
    (tmp_path / "old/.htaccess").unlink()
    assert by_text(engine) == {"Redirect /c /x": 0, "Redirect /a /x": 2, "Deny from all": 0}
    assert await lines_for(engine, "/a") == [3]
    assert by_text(engine)["Redirect /a /x"] == 3


@pytest.mark.parametrize("name", [".htaccess", "r.conf"])
async def test_lines_that_are_gone_do_not_pile_up(tmp_path, eager, name):
    write(tmp_path, {name: ""})
    engine = Engine(config=tmp_path / name, reload=True)
    for edit in range(4):
        write(tmp_path, {name: "\n" * edit + f"Redirect /kept /x\nRedirect /a /{edit}"})
        assert [await lines_for(engine, "/kept"), await lines_for(engine, "/a")] == [[edit + 1], [edit + 2]]
    assert len(engine._runtime.hits) == 2
    assert by_text(engine) == {"Redirect /kept /x": 4, "Redirect /a /3": 1}


async def test_a_request_under_way_is_counted_for_the_line_where_it_is_now():
    asked, answer = anyio.Event(), anyio.Event()

    async def slow(key):
        asked.set()
        await answer.wait()
        return key

    engine = Engine(rules="RewriteRule ^/a /${m:b}\nRewriteRule ^/b /c", maps={"m": slow})
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(engine.decide, scope_of("/a"))
        await asked.wait()
        for blank_lines in (1, 2):
            await engine.replace(rules="\n" * blank_lines + "RewriteRule ^/a /${m:b}")
        answer.set()
    assert by_number(engine) == {3: 1}
    assert len(engine._runtime.hits) == 1


@pytest.mark.parametrize(
    ("before", "after", "moves"),
    [
        ("abc", "abc", {}),
        ("abc", "xabc", {1: 2, 2: 3, 3: 4}),
        ("abc", "cb", {1: None, 3: 1}),
        ("aFbF", "xaFbF", {1: 2, 2: 3, 3: 4, 4: 5}),
        ("aFbF", "xFaFbF", {1: 3, 2: 4, 3: 5, 4: 6}),
        ("aFbF", "bF", {1: None, 2: None, 3: 1, 4: 2}),
    ],
)
def test_where_an_edit_moves_lines(before, after, moves):
    old, new = ([Origin("f", number, text) for number, text in enumerate(texts, 1)] for texts in (before, after))
    assert {line.line: place and place.line for line, place in moves_between(old, new).items()} == moves


async def test_another_thread_never_sees_a_count_fall():
    engine, seen, stop = Engine(rules="Redirect /kept /x"), [], threading.Event()

    def watch():
        while not stop.wait(0.0005):
            seen.append(by_text(engine)["Redirect /kept /x"])

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(anyio.to_thread.run_sync, watch)
        try:
            for edit in range(40):
                await engine.replace(rules=f"Redirect /{edit} /x\n" * (edit % 2) + "Redirect /kept /x")
                for _ in range(10):
                    await engine.decide(scope_of("/kept"))
        finally:
            stop.set()
    assert len(set(seen)) > 1
    assert seen == sorted(seen)
    assert by_text(engine)["Redirect /kept /x"] == 400


async def test_a_middleware_has_an_engine():
    app = RewriteMiddleware(Starlette(), rules="Redirect /a /x")
    await ask(app, "/a")
    assert by_number(app.engine) == {1: 1}
    await app.engine.replace(rules="Redirect 410 /a")
    assert await ask(app, "/a") == "410"
    with pytest.raises(ConfigError):
        RewriteMiddleware(echo, rules="RewriteRule (").engine.hits()


async def test_a_refusal_under_another_spelling_names_the_line():
    engine = Engine(rules="RewriteRule ^/secret$ - [F]")
    assert await lines_for(engine, "/secret%0A") == [1]


async def test_the_lines_of_modules_are_listed_and_explain_counts_none(tmp_path):
    write(tmp_path, {"files/a": "", "front.html": "", "users": ""})
    rules = f"""LogLevel rewrite:trace1
        Alias /alias {tmp_path}/files
        ProxyPass /far http://up.test/
        Redirect 410 /gone
        ErrorDocument 410 "Gone for good"
        DirectoryIndex front.html
        <Location /private>
        Require valid-user
        AuthType Basic
        AuthName private
        AuthUserFile {tmp_path}/users
        </Location>"""
    engine, applied = Engine(rules=rules, document_root=tmp_path, modules="all"), Counter()
    for target in ("/alias/a", "/far", "/gone", "/", "/private"):
        await engine.explain(target)
        scope = scope_of(target)
        await call(RewriteMiddleware(echo, engine=engine, proxy_transport=UPSTREAM), scope)
        applied.update(line.line for line in scope["rewrite"].rules)
    assert by_number(engine) == applied == dict.fromkeys([2, 3, 4, 5, 6, 8], 1)


ERROR_PAGES = """ErrorDocument 410 /sorry
ErrorDocument 404 /sorry
RewriteRule ^/sorry$ /page [L]
RewriteRule ^/gone$ - [G]
RewriteRule ^/moved$ /nowhere [L]"""


async def test_a_decision_names_the_lines_of_its_error_page_as_they_are_counted():
    engine = Engine(rules=ERROR_PAGES, modules="all")
    assert await lines_for(engine, "/gone") == [4, 1, 3]
    assert by_number(engine) == {1: 1, 2: 0, 3: 1, 4: 1, 5: 0}


@pytest.mark.parametrize(("target", "lines"), [("/gone", [4, 1, 3]), ("/nowhere", [2, 3]), ("/moved", [5, 2, 3])])
async def test_middleware_further_out_finds_the_lines_of_an_error_page_afterwards(target, lines):
    app, scope = Starlette(routes=[Route("/page", PlainTextResponse("sorry"))]), scope_of(target)
    assert (await call(RewriteMiddleware(app, rules=ERROR_PAGES, modules="all"), scope)).text == "sorry"
    assert [line.line for line in scope["rewrite"].rules] == lines


async def test_a_function_that_serves_as_a_table_goes_by_its_name():
    async def moved_pages(path):
        return "/new"

    decision = await Engine(redirects=moved_pages).decide(scope_of("/old"))
    assert [line.text for line in decision.rules] == ["moved_pages"]
