"""What programs written against 0.1.0 rely on. Add to this file; take nothing out."""

import importlib
import inspect
import json
import pickle

import pytest
from click.testing import CliRunner
from helpers import scope_of, write

import asgi_rewrite
from asgi_rewrite import ConfigError, Engine, Step, Trace
from asgi_rewrite.cli import main

HOMES = {
    "CachedMap": "maps.cache",
    "ConfigError": "config.diagnostics",
    "Decision": "decision",
    "Engine": "engine",
    "ProgramMap": "maps.program",
    "RewriteInfo": "decision",
    "RewriteMap": "maps.base",
    "RewriteMiddleware": "middleware",
    "SQLMap": "maps.sql",
    "Step": "trace",
    "Trace": "trace",
}
OPTIONS = "rules config document_root htaccess dialect maps map_timeout proxy_transport strict reload"
PARAMETERS = {
    "CachedMap": "source ttl size",
    "Engine": OPTIONS,
    "ProgramMap": "command processes verify cwd user group",
    "RewriteMiddleware": f"app engine {OPTIONS}",
    "SQLMap": "database query",
    "Step": "kind text file line subject matched captures depth",
    "Trace": "steps decision",
}
SHARED_FLAGS = "--dialect --document-root --htaccess --map --map-timeout --strict"
REQUEST_FLAGS = "--host --client --root-path --app --json"
FLAGS = {
    "check": "--json",
    "explain": f"-X --request -H --header -L --location --all {REQUEST_FLAGS}",
    "test": f"--max-hops --require-coverage {REQUEST_FLAGS}",
    "serve": "--app --host --port --reload",
}
RULE = "RewriteRule ^/old/(.*) /new/$1 [R=301,L]"


@pytest.mark.parametrize("name", HOMES)
def test_a_name_is_exported_and_still_in_its_module(name):
    assert name in asgi_rewrite.__all__
    assert getattr(importlib.import_module(f"asgi_rewrite.{HOMES[name]}"), name) is getattr(asgi_rewrite, name)


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_keep_their_order_and_later_ones_are_optional(name):
    released, now = PARAMETERS[name].split(), inspect.signature(getattr(asgi_rewrite, name)).parameters
    assert [*now][: len(released)] == released
    assert all(later.default is not later.empty for later in [*now.values()][len(released) :])


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    now = {flag for parameter in main.commands[command].params for flag in parameter.opts}
    assert now >= {*SHARED_FLAGS.split(), *FLAGS[command].split()}


async def test_answers_compare_by_their_released_fields():
    engine = Engine(rules=RULE)
    trace = await engine.explain(scope_of("/old/a"))
    step = Step("rule", RULE, "<rules>", 1, "/old/a", True, ("a",))
    assert step in trace.steps
    assert repr(step) in repr(trace)
    assert trace == Trace(trace.steps, await engine.decide(scope_of("/old/a")))
    assert trace.decision == await Engine(rules=f"\n{RULE}").decide(scope_of("/old/a"))


def test_a_config_error_crosses_to_another_process():
    with pytest.raises(ConfigError) as raised:
        Engine(rules="\nRewriteRule ^/a /b [X]")
    copied = pickle.loads(pickle.dumps(raised.value))
    assert (copied.file, copied.line, str(copied)) == ("<rules>", 2, str(raised.value))


def test_json_keys_and_exit_codes(tmp_path, monkeypatch):
    files = {"r.conf": f"{RULE}\nRewriteRule ^a /b\nAddType a/b .c\n", "cases.txt": "/old/a 302\n"}
    monkeypatch.chdir(write(tmp_path, files))

    def run(*arguments, exit_code):
        result = CliRunner().invoke(main, [*arguments, "--json"], catch_exceptions=False)
        assert result.exit_code == exit_code
        return json.loads(result.stdout)

    checked = run("check", "r.conf", exit_code=1)
    explained = run("explain", "r.conf", "/old/a", exit_code=0)
    tested = run("test", "r.conf", "cases.txt", exit_code=1)
    for found, keys in [
        (checked["findings"][0], "severity file line text message fix"),
        (checked["skipped"][0], "file line text"),
        (explained, "decision requests loop"),
        (explained["decision"], "action status location url path content_type handler env"),
        (explained["decision"], "query_string response_headers"),
        (explained["requests"][0], "method url steps decision"),
        (explained["requests"][0]["steps"][0], PARAMETERS["Step"]),
        (tested, "passed failed failures loops chains unreached"),
        (tested["failures"][0], "file line text expected got trace"),
        (tested["unreached"][0], "file line text"),
    ]:
        assert found.keys() >= {*keys.split()}
