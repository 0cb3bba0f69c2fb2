"""Runs the manual's examples, page by page, each page in a folder of its own.

The words after a fence's language say what to do:

- any `file=NAME`: save it; `sql` fills an SQLite file
- `apache`: it must pass `check`, unless it is `load-only`
- `text cases FLAGS`: `test` must pass on the last rules, or on `rules=PATH`
- `python`: it must run, and an `app` must start
- `console`: each command must print what follows it
"""

import contextlib
import re
import shlex
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from cases import free_port
from helpers import write
from processes import Process, raw_request, serving

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
START_APP = """
if "app" in globals():
    from starlette.testclient import TestClient
    with TestClient(app) as client:
        assert client.get("/").status_code < 500
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def passes(*arguments):
    result = python(*arguments)
    assert result.returncode == 0, result.stdout + result.stderr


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
        name = next((word[5:] for word in words if word.startswith("file=")), f"block{number}")
        if language == "sql":
            with contextlib.closing(sqlite3.connect(name)) as database:
                database.executescript(text)
        else:
            write(tmp_path, {name: text})
        if language == "apache":
            rules = name
            if "load-only" in words:
                modules = next((word[8:] for word in words if word.startswith("modules=")), None)
                passes("-c", f"import asgi_rewrite as a; a.Engine(config={name!r}, strict=True, modules={modules!r})")
            else:
                later = next((own for _, own, _ in blocks[number:] if "cases" in own), [])
                maps = later[later.index("--map") :][:2] if "--map" in later else []
                passes(
                    "-m", "asgi_rewrite", "check", name, *maps, *(f"--{w}" for w in words if w.startswith("dialect="))
                )
        elif "cases" in words:
            given = next((word[6:] for word in words if word.startswith("rules=")), rules)
            flags = [word for word in words if not word.startswith(("cases", "file=", "rules="))]
            passes("-m", "asgi_rewrite", "test", given, name, "--require-coverage", *flags)
        elif language == "python":
            passes("-c", text + START_APP)
        elif language == "console":
            for command, shown in re.findall(r"\$ asgi-rewrite (.*)\n((?:(?!\$ ).*\n)*)", text):
                assert python("-m", "asgi_rewrite", *shlex.split(command)).stdout == shown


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


def test_the_demo():
    port = free_port()
    with serving(Process([sys.executable, ROOT / "docs/demo/main.py"], port, {"PORT": str(port)})) as demo:
        answers = [raw_request(port, path) for path in re.findall(rf"http://127.0.0.1:{port}(/\S+)", demo.output)]
    assert [answer.status for answer in answers] == [301, 200, 200, 403]
    assert ['"item":12' in answers[1].text, "ink & paper" in answers[2].text] == [True, True]
