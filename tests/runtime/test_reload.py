import anyio
from helpers import all_at_once, ask, comes_to, echo, write

from asgi_rewrite import RewriteMiddleware


async def test_edits_are_followed_only_on_request(tmp_path):
    write(tmp_path, {"r.conf": "RewriteRule ^/a /one [R,L]"})
    following, fixed = (RewriteMiddleware(echo, config=tmp_path / "r.conf", reload=on) for on in (True, False))
    write(tmp_path, {"r.conf": "RewriteRule ^/a /two [R,L]"})
    await comes_to(following, "/a", "302 http://example.com/two")
    assert await ask(fixed, "/a") == "302 http://example.com/one"


def test_includes_and_broken_edits(tmp_path, eager, caplog, backend):
    async def main():
        write(tmp_path, {"r.conf": "IncludeOptional d/*.conf\n"})
        app = RewriteMiddleware(echo, config=tmp_path / "r.conf", reload=True)
        for text, answer in [("^/a /one", "/one"), ("^/a /two [X]", "/one"), ("^/a /three", "/three")]:
            write(tmp_path, {"d/1.conf": f"RewriteRule {text}"})
            assert [await ask(app, "/a"), await ask(app, "/a")] == [answer] * 2
        (tmp_path / "r.conf").unlink()
        assert await ask(app, "/a") == "/three"
        write(tmp_path, {"r.conf": ""})
        assert await ask(app, "/a") == "/a"

    anyio.run(main, backend=backend)
    broken, missing, emptied = caplog.messages
    assert emptied.endswith("r.conf: the edit leaves no rule at all")
    assert "last good ones stay" in broken
    assert "1.conf:1: unknown flag X" in broken
    assert "No such file" in missing


async def test_a_request_sees_one_version_of_the_rules(tmp_path, eager):
    async def slow(key):
        await anyio.sleep(0.01)
        return key

    def version(n):
        write(tmp_path, {"r.conf": f"RewriteRule ^/a /${{slow:{n}}}\nRewriteRule (.*) $1-{n}\n"})

    version(0)
    app = RewriteMiddleware(echo, config=tmp_path / "r.conf", reload=True, maps={"slow": slow})
    for n in range(1, 4):

        async def edit(n=n):
            version(n)

        *answers, _ = await all_at_once([*(ask(app, "/a") for _ in range(20)), edit()])
        assert set(answers) <= {f"/{n}-{n}", f"/{n - 1}-{n - 1}"}
        await comes_to(app, "/a", f"/{n}-{n}")


async def test_a_broken_edit_of_a_htaccess_given_as_config(tmp_path, eager):
    write(tmp_path, {".htaccess": "Redirect gone /a"})
    app = RewriteMiddleware(echo, config=tmp_path / ".htaccess", reload=True)
    write(tmp_path, {".htaccess": "RewriteRule ("})
    assert await ask(app, "/a") == "410"
