"""Running `check` in the current folder, and pasting what it offers."""

import json
from pathlib import Path

from click.testing import CliRunner
from helpers import write

from asgi_rewrite.cli import main


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def save(files):
    """In a text, ` ; ` separates lines."""
    write(Path(), {name: text.replace(" ; ", "\n") + "\n" for name, text in files.items()})


def findings(*arguments):
    result = run("check", *arguments, "--json")
    found = json.loads(result.stdout)["findings"]
    assert result.exit_code == bool(found)
    return found


def names(*arguments):
    return [(found["line"], found["name"]) for found in findings(*arguments)]


def paste(found):
    path = Path(found["file"])
    lines = path.read_text().split("\n")
    lines[found["line"] - 1] = found["mended"]
    path.write_text("\n".join(lines))


def outcome(rules, url, *flags):
    """Where the request ends, after any redirects."""
    told = json.loads(run("explain", rules, url, "-L", "--json", *flags).stdout)
    if told["loop"]:
        return "loop"
    decisions = [request["decision"] for request in told["requests"]]
    moved = [
        f"{one['status']} {one['location'].removeprefix('http://localhost')}" for one in decisions if one["location"]
    ]
    last = decisions[-1]
    reached = last["path"] and last["path"] + f"?{last['query_string']}" * bool(last["query_string"])
    return moved[-1] if moved else last["url"] or reached or str(last["status"])
