import gc
import shutil
import tracemalloc

import pytest
from helpers import ask, comes_to, echo, error_of, write

from asgi_rewrite import RewriteMiddleware


def to(target):
    return f"RewriteEngine On\nRewriteRule ^a$ {target} [END]\n"


def site(root, files, **options):
    return RewriteMiddleware(echo, document_root=write(root, files), htaccess=True, **options)


async def test_files_are_read_only_when_asked_for(tmp_path):
    write(tmp_path, {".htaccess": to("b"), "sub/.htaccess": to("c")})
    assert await ask(RewriteMiddleware(echo, rules="", document_root=tmp_path), "/a") == "/a"
    alone = RewriteMiddleware(echo, config=tmp_path / ".htaccess")
    assert [await ask(alone, path) for path in ("/a", "/sub/a", "/.htaccess")] == ["/b", "/sub/a", "403"]
    assert await ask(RewriteMiddleware(echo, config=tmp_path / ".htaccess", htaccess=True), "/sub/a") == "/sub/c"


async def test_allow_override_none(tmp_path):
    rules = f"<Directory {tmp_path}/uploads>\nAllowOverride None\n</Directory>"
    app = site(tmp_path, {"uploads/x/.htaccess": to("b"), "own/.htaccess": to("b")}, rules=rules)
    assert [await ask(app, path) for path in ("/uploads/x/a", "/own/a")] == ["/uploads/x/a", "/own/b"]


async def test_an_edit_shows_with_no_restart(tmp_path):
    app = site(tmp_path, {".htaccess": to("b")})
    assert await ask(app, "/a") == "/b"
    write(tmp_path, {".htaccess": to("c")})
    await comes_to(app, "/a", "/c")


async def test_new_broken_mended_and_deleted_files(tmp_path, eager):
    app = site(tmp_path, {"sub/deep/x": ""})
    for text, answer in [("Redirect gone /", "410"), ("RewriteRule (", "500"), ("Require all denied", "403")]:
        write(tmp_path, {"sub/.htaccess": text})
        assert [await ask(app, "/sub/deep/a"), await ask(app, "/a")] == [answer, "/a"]
    (tmp_path / "sub/.htaccess").unlink()
    assert await ask(app, "/sub/deep/a") == "/sub/deep/a"
    write(tmp_path, {"new/.htaccess": to("b")})
    assert await ask(app, "/new/a") == "/new/b"
    shutil.rmtree(tmp_path / "new")
    assert await ask(app, "/new/a") == "/new/a"


async def test_a_file_is_compiled_and_reported_once(tmp_path, eager, caplog):
    app = site(
        tmp_path, {".htaccess": "Options -Indexes\nErrorDocument 404 /x\nHeader set A b\nRewriteRul a b\n" + to("b")}
    )
    assert [await ask(app, "/a") for _ in range(3)] == ["/b"] * 3
    unknown, skipped = caplog.messages
    assert ".htaccess:4: unknown directive RewriteRul (did you mean RewriteRule?)" in unknown
    assert all(name in skipped for name in ("Options", "ErrorDocument", "Header"))


@pytest.mark.parametrize(
    "text",
    [
        "RewriteRule ( x",
        "AuthType Basic\nRequire valid-user",
        "Require\u00a0all denied",
        "Include /etc/x",
        "RewriteMap m int:tolower",
    ],
)
async def test_a_broken_file_closes_only_its_folder(tmp_path, text, caplog):
    app = site(tmp_path, {"bad/.htaccess": text, "bad/sub/.htaccess": "", "good/.htaccess": to("b")})
    assert caplog.records[0].levelname == "ERROR"
    assert "bad/.htaccess:" in caplog.messages[0]
    assert [await ask(app, path) for path in ("/bad/a", "/bad/sub/a", "/good/a")] == ["500", "500", "/good/b"]
    assert "bad/.htaccess:" in error_of(document_root=tmp_path, htaccess=True, strict=True)
    assert "bad/.htaccess:" in error_of(config=tmp_path / "bad/.htaccess")


@pytest.mark.parametrize(
    ("text", "said"),
    [("RewriteRule ^a b", "add RewriteEngine On"), ("RewriteEngine On\nRewriteRule ^/a b", "write ^a")],
)
def test_traps_in_a_folder(tmp_path, text, said):
    assert said in error_of(document_root=write(tmp_path, {".htaccess": text}), htaccess=True, strict=True)


async def test_nothing_outside_the_root_is_read(tmp_path, caplog):
    write(tmp_path, {".htaccess": "Redirect gone /", "out/.htaccess": "Redirect gone /", "www/in/x": "", "free/x": ""})
    root = tmp_path / "www"
    (root / "link").symlink_to(tmp_path / "out")
    (root / "free").symlink_to(tmp_path / "free")
    (root / "in/.htaccess").symlink_to(tmp_path / ".htaccess")
    app = site(root, {})
    targets = ("/a", "/../out/a", "/..%2Fout/a", "/link/a", "/in/a", "/free/a")
    assert [await ask(app, target) for target in targets] == ["/a", "400", "/out/a", "500", "500", "/free/a"]
    assert "out of the document root" in caplog.text


async def test_made_up_folders_cost_no_memory(tmp_path):
    app = site(tmp_path, {".htaccess": to("b")})

    async def memory_after(numbers):
        for number in numbers:
            await ask(app, f"/made-up-{number}/deeper/a")
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = await memory_after(range(200)), await memory_after(range(200, 3000))
    finally:
        tracemalloc.stop()
    assert after - before < 30_000


async def test_a_loop_logs_its_way_its_line_and_the_cure(tmp_path, caplog):
    app = site(tmp_path, {".htaccess": "RewriteEngine On\nRewriteRule ^(.*)$ x/$1 [L]\n"})
    assert await ask(app, "/a") == "500"
    [message] = caplog.messages
    assert all(part in message for part in (".htaccess:2: ", "/a -> /x/a -> /x/x/a", "[END]"))


async def test_root_path_in_a_folder(tmp_path):
    app = site(
        tmp_path, {"d/.htaccess": "RewriteEngine On\nRewriteRule ^a$ b [L]\nRewriteRule ^r$ b [R,L]\nRedirect /d/x /y"}
    )
    answers = [await ask(app, f"/api/d/{name}", root_path="/api") for name in "arx"]
    assert answers == ["/api/d/b", "302 http://example.com/api/d/b", "302 http://example.com/api/y"]


async def test_if_file(tmp_path, eager):
    app = site(tmp_path, {".htaccess": "<IfFile closed>\nRequire all denied\n</IfFile>"})
    assert await ask(app, "/a") == "/a"
    write(tmp_path, {"closed": ""})
    assert await ask(app, "/a") == "403"


def macro(target):
    return f"<Macro Own>\n{to(target)}</Macro>"


async def test_an_edit_to_a_macro_reaches_the_files_below(tmp_path, eager):
    app = site(tmp_path, {"sub/deep/.htaccess": "Use Own"}, modules="macro")
    assert await ask(app, "/sub/deep/a") == "500"
    for name, target in [(".htaccess", "/b"), (".htaccess", "/other"), ("sub/.htaccess", "/c")]:
        write(tmp_path, {name: macro(target)})
        assert await ask(app, "/sub/deep/a") == target
    for name, answer in [("sub/.htaccess", "/other"), (".htaccess", "500")]:
        (tmp_path / name).unlink()
        assert await ask(app, "/sub/deep/a") == answer


async def test_a_linked_folder_has_the_macros_on_the_way_to_it(tmp_path, eager):
    write(tmp_path, {"one/.htaccess": macro("/b"), "two/.htaccess": macro("/c"), "one/sub/.htaccess": "Use Own"})
    (tmp_path / "two/sub").symlink_to(tmp_path / "one/sub")
    app = site(tmp_path, {}, modules="macro")
    assert [await ask(app, f"/{name}/sub/a") for name in ("one", "two", "one")] == ["/b", "/c", "/b"]
