"""Runs the manual's examples, page by page, each page in a folder of its own.

The words after a fence's language say what to do:

- any `file=NAME`: save it; `sql` fills an SQLite file
- `apache`: it must pass `check`, with its `dialect=` and `modules=`. If it is `load-only` it need only load, and if it
  `warns`, the page shows what `check` says
- `text cases FLAGS`: `test` must pass on the last rules, or on `rules=PATH`, and reach every rule unless it is
  `partly`. A case with the comment `ends in STATUS` is also sent to the `--app`, on uvicorn
- `python`: it must run, and an `app` must start, unless it is `save-only`. A `test_*.py` must pass under pytest
- `console`: each command must print what follows it. One that ends in `&` is a server, for the rest of the block
"""

import contextlib
import inspect
import os
import re
import shlex
import sqlite3
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from cases import free_port
from helpers import write
from processes import IMPORT_PATH, Process, raw_request, serving, start_server

import asgi_rewrite
from asgi_rewrite.cli import main
from asgi_rewrite.httpd.modules import NAMES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
START_APP = """
if "app" in globals():
    from starlette.testclient import TestClient
    with TestClient(app) as client:
        assert client.get("/").status_code < 500
"""
OLD_SERVER = """
from starlette.responses import Response

async def app(scope, receive, send):
    await Response((scope["raw_path"] + b"?" + scope["query_string"]).rstrip(b"?"))(scope, receive, send)
"""
PROGRAMS = {
    "asgi-rewrite": [sys.executable, "-m", "asgi_rewrite"],
    "uvicorn": [sys.executable, "-m", "uvicorn"],
    "curl": ["curl", "--disable", "--noproxy", "localhost"],
}


def passes(*arguments):
    env = os.environ | {"PYTHONPATH": IMPORT_PATH}
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=env)
    assert result.returncode == 0, result.stdout + result.stderr


def setting(words, name, default=None):
    return next((word.partition("=")[2] for word in words if word.startswith(f"{name}=")), default)


def check_rules(name, words, flags_of_cases):
    if "load-only" in words:
        modules = setting(words, "modules")
        passes("-c", f"import asgi_rewrite as a; a.Engine(config={name!r}, strict=True, modules={modules!r})")
    elif "warns" not in words:
        maps = flags_of_cases[flags_of_cases.index("--map") :][:2] if "--map" in flags_of_cases else []
        own = [f"--{word}" for word in words if word.startswith(("dialect=", "modules="))]
        passes("-m", "asgi_rewrite", "check", name, *maps, *own)


def under_prefix(cases):
    """The same cases, for an application at /under. An upstream's URL stays as it is."""
    moved = []
    for line in cases.splitlines():
        count = 1 if " proxy " in line else 2
        moved.append(re.sub(r"(?<!\S)(https?://[^/ ]+)?/", r"\1/under/", line, count=count))
    return "\n".join(moved)


def send_cases(text, app):
    with serving(start_server("uvicorn", app)) as server:
        for line, status in re.findall(r"(.*)# ends in (\d+)", text):
            path, *rest = shlex.split(line)
            method = rest[rest.index("-X") + 1] if "-X" in rest else "GET"
            url = f"http://127.0.0.1:{server.port}{path}"
            assert httpx.request(method, url, follow_redirects=True, trust_env=False).status_code == int(status), line


def run_cases(name, words, text, rules, is_recipe):
    flags = [word for word in words if not word.startswith(("cases", "partly", "file=", "rules="))]
    test = ["-m", "asgi_rewrite", "test", setting(words, "rules", rules)]
    passes(*test, name, *flags, *([] if "partly" in words else ["--require-coverage"]))
    if is_recipe and "--root-path" not in flags:
        Path("prefixed").write_text(under_prefix(text))
        passes(*test, "prefixed", *flags, "--root-path", "/under")
    if "# ends in" in text:
        send_cases(text, flags[flags.index("--app") + 1])


def run_console(text):
    port = free_port()
    with contextlib.ExitStack() as servers:
        for line, printed in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
            program, *arguments = shlex.split(line.replace("localhost:8000", f"localhost:{port}"))
            command = PROGRAMS[program] + arguments
            if command[-1] == "&":
                servers.enter_context(serving(Process([*command[:-1], "--port", str(port)], port)))
            else:
                assert subprocess.run(command, capture_output=True, text=True).stdout.rstrip() == printed.rstrip()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```apache" in page.read_text() or "```python" in page.read_text()],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = [(language, info.split(), text) for language, info, text in FENCE.findall(page.read_text())]
    rules = None
    for number, (language, words, text) in enumerate(blocks):
        name = setting(words, "file", f"block{number}")
        if language == "sql":
            with contextlib.closing(sqlite3.connect(name)) as database:
                database.executescript(text)
        else:
            write(tmp_path, {name: text})
        if language == "apache":
            rules = name
            check_rules(name, words, next((own for _, own, _ in blocks[number:] if "cases" in own), []))
        elif "cases" in words:
            run_cases(name, words, text, rules, is_recipe=page.name in ("recipes.md", "quickstart.md"))
        elif language == "python" and name.startswith("test_"):
            passes("-m", "pytest", name)
        elif language == "python" and "save-only" not in words:
            passes("-c", text + START_APP)
        elif language == "console":
            run_console(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCE.sub("", page.read_text())):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_troubleshooting_is_headed_by_real_messages():
    source = "".join(path.read_text() for path in ROOT.glob("asgi_rewrite/**/*.py"))
    headings = re.findall(r"^## (.*)", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert [heading for heading in headings if heading not in source] == []


def missing(names, *pages):
    """Those that the pages do not have in backquotes."""
    text = FENCE.sub("", "".join((ROOT / "docs" / page).read_text() for page in pages))
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", text))))
    return sorted(set(names) - quoted)


def test_the_readme_leads_to_every_page():
    table = PAGES[0].read_text().partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table] == []


def test_the_reference_has_every_public_name():
    names = set(asgi_rewrite.__all__)
    for public in (getattr(asgi_rewrite, name) for name in asgi_rewrite.__all__):
        members = {name: member for name, member in vars(public).items() if name[0] != "_" or name == "__init__"}
        names |= {*members, *inspect.get_annotations(public)}
        for function in filter(inspect.isfunction, members.values()):
            names |= {*inspect.signature(function).parameters}
    names -= {"self", "return", "diagnostics"}  # only the engine makes a ConfigError
    assert missing((name for name in names if name[0] != "_"), "reference.md") == []


def test_every_command_flag_and_module_is_listed():
    for name, command in main.commands.items():
        flags = [flag for option in command.params for flag in option.opts + option.secondary_opts if flag[0] == "-"]
        assert missing([name], "cli.md") + missing(flags, "play.md" if name == "play" else "cli.md") == []
    assert missing(NAMES, "moving-from-apache.md") == []


def shown(answer):
    return answer.getheader("location", "").removeprefix("http://example.com") or answer.text


def recipe(name):
    blocks = FENCE.findall((ROOT / "docs/recipes.md").read_text())
    return next(text for _, words, text in blocks if setting(words.split(), "file") == name)


def test_the_https_and_gradual_recipes_behind_a_load_balancer(tmp_path, monkeypatch):
    """The old server is a second copy of uvicorn, which answers with the target that it got."""
    monkeypatch.chdir(write(tmp_path, {"old.py": OLD_SERVER, "new.py": recipe("new.py")}))
    with serving(start_server("uvicorn", "old:app")) as old:
        rules = recipe("canonical.conf").replace("www.", "") + recipe("gradual.conf")
        write(tmp_path, {"gradual.conf": rules.replace("old.internal:8080", f"127.0.0.1:{old.port}")})
        with serving(start_server("uvicorn", "new:app", flags="--root-path /shop")) as new:
            target, secure = "/a%3F%2F%23%25%20%26%0A%C3%A9?b=%26", "X-Forwarded-Proto: https\r\n"
            assert shown(raw_request(new.port, target)) == f"https://example.com/shop{target}"
            assert shown(raw_request(new.port, target, secure)) == target
            assert shown(raw_request(new.port, "/account", secure)) == "{}"
            assert shown(raw_request(new.port, "/health")) == "/health"


@pytest.fixture(scope="module")
def demo():
    port = free_port()
    with serving(Process([sys.executable, ROOT / "docs/demo/main.py"], port, {"PORT": str(port)})) as process:
        yield process


def test_the_demo_does_what_it_prints(demo):
    expected = {
        "/": (200, "<h1>The paper shop</h1>"),
        "/shop/fountain-pen": (308, "/products/fountain-pen"),
        "/price%20list.php": (301, "/downloads/prices.txt"),
        "/products/Notebook": (200, '{"item":12,"asked_for":"/products/Notebook"}'),
        "/find/ink%20%26%20paper": (200, '"ink & paper"'),
        "/assets/site.css": (200, "color-scheme"),
        "/downloads/prices.txt": (200, "Fountain pen"),
        "/nowhere": (404, "There is no such page"),
        "/summer-sale": (410, '{"gone":"/summer-sale"}'),
        "/%61dmin": (403, "Forbidden"),
    }
    assert re.findall(rf"  http://127.0.0.1:{demo.port}(/\S*)", demo.output) == [*expected]
    for path, (status, text) in expected.items():
        answer = raw_request(demo.port, path)
        assert (answer.status, answer.getheader("x-content-type-options")) == (status, "nosniff"), path
        assert text in shown(answer)
        assert answer.getheader("cache-control") == ("max-age=604800" if path.endswith(".css") else None)


@pytest.mark.parametrize(
    ("path", "status", "text"),
    [
        ("/shop/%3F%2F%23%25%20%26%0A%C3%A9?a=%26", 308, "/products/%3F%2F%23%25%20%26%0A%C3%A9?a=%26"),
        ("/find/%3F%2F%23%25%20%26%0A%C3%A9?q=other", 200, '"?/#% &\\né"'),
        ("/products/%3F%0A", 404, "no such page"),
        ("/assets/missing.js", 404, "no such page"),
        ("/downloads/%2E%2E/main.py", 404, "no such page"),
        ("/.env", 403, "Forbidden"),
        ("//admin/", 403, "Forbidden"),
    ],
)
def test_the_demo_takes_awkward_requests(demo, path, status, text):
    answer = raw_request(demo.port, path)
    assert (answer.status, text in shown(answer)) == (status, True), shown(answer)
