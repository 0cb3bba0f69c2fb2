import ast
import re
from pathlib import Path

from asgi_rewrite.lint import names

ROOT = Path(__file__).parents[2]


def names_given():
    """For each call of a report's `warn`, and each `partial` of it: where it is, and the name that it gives."""
    for path in sorted(ROOT.glob("asgi_rewrite/**/*.py")):
        source = path.read_text()
        for call in ast.walk(ast.parse(source)) if "warn" in source else ():
            if not isinstance(call, ast.Call):
                continue
            called = call.args[0] if ast.unparse(call.func).endswith("partial") else call.func
            given = next((keyword.value for keyword in call.keywords if keyword.arg == "name"), None)
            is_alias = ast.unparse(called) == "warn" and re.search(r"\.warn$", source, re.MULTILINE)
            if ast.unparse(called).endswith(".warn") or is_alias:
                yield f"{path.name}:{call.lineno}", given


def test_every_warning_has_a_known_name():
    calls = list(names_given())
    assert len(calls) > 50
    assert [place for place, given in calls if given is None] == []
    assert {given.value for _, given in calls if isinstance(given, ast.Constant)} <= names.WARNINGS


def test_every_name_is_in_use_and_in_the_manual():
    listed = re.findall(r"^\| `([a-z-]+)` \|", (ROOT / "docs/check.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted({names.ERROR, *names.WARNINGS})
    source = "".join(path.read_text() for path in ROOT.glob("asgi_rewrite/**/*.py"))
    assert [name for name in names.WARNINGS if f'"{name}"' not in source] == []
