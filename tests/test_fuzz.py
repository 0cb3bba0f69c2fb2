"""Any text loads or raises ConfigError, and any request gets a decision. For more: pytest --fuzz 100000 --seed 7."""

import re
from pathlib import Path

import cases
import pytest
from differential import apache_cases, patterns
from helpers import scope_of, write

from asgi_rewrite import ConfigError, Engine, dialects
from asgi_rewrite.config.report import Report
from asgi_rewrite.httpd.loading import Options
from asgi_rewrite.lint import lint
from asgi_rewrite.runtime.runner import Runtime

# Lines that would start a program, or name a file to read or write, are not mutated.
RISKY = re.compile("prg:|Include|RewriteLog|DocumentRoot|RewriteMap|DBD|file\\(")
CASES = [case for path in cases.case_files([Path(__file__).parent / "conformance"]) for case in cases.load(path)]
SPLINTERS = [
    *"\\\"'()[]{}<>$%!|?*+^:=,#-/ \t\n\x00\x01\xe9\u201c\udcff\u0663\u00b2",
    "${",
    "%{",
    "(?",
    "\\x",
    "99999999999",
    "&&",
]


def mutated(rng, text):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, length = rng.randrange(len(text) + 1), rng.choice([0, 0, 1, 1, 3, 12])
        other = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*SPLINTERS, "", "", text[other : other + 9]]) + text[at + length :]
    return text


def odd_scope(rng, targets):
    target = rng.choice(targets)
    if rng.random() < 0.5:
        target = mutated(rng, target).encode(errors="replace").decode()
    names = ("host", "x-v", "cookie", "user-agent")
    headers = {name: mutated(rng, "a.test").encode(errors="replace").decode() for name in names if rng.random() < 0.2}
    odd = [{}] * 6 + [{"root_path": "/a"}, {"client": None, "server": None}, {"raw_path": None}, {"type": "websocket"}]
    return scope_of(target, headers=headers, **rng.choice(odd))


async def survives(rng, targets, **options):
    if rng.random() < 0.2:  # `check` also goes through rules that have errors
        lint(Runtime(Options(**options), dialects.load(Options(**options))), Report())
    try:
        engine = Engine(**options)
    except ConfigError as error:
        assert str(error).replace("\n", "").isprintable()
        return 0
    for _ in range(4):
        trace = await engine.explain(odd_scope(rng, targets))
        decision = trace.decision
        sent = [(decision.location or "").encode(), *(value for _, value in decision.response_headers)]
        assert not re.search(b"[\r\n\0]", b"".join(sent))
        assert str(trace).replace("\n", "").isprintable()
    return 1


@pytest.mark.parametrize("dialect", ["apache", "tomcat", "helicon"])
async def test_mutated_files(dialect, rng, pytestconfig, tmp_path):
    own = [case for case in CASES if case.get("dialect", "apache") == dialect and case.get("requests")]
    loaded = 0
    for _ in range(pytestconfig.getoption("fuzz")):
        case = rng.choice(own)
        texts = [case.get("config", ""), case.get("files", {}).get(".htaccess", "")]
        rules, in_folder = ("\n".join(line for line in text.split("\n") if not RISKY.search(line)) for text in texts)
        if in_folder:
            in_folder = mutated(rng, in_folder)
        else:
            rules = mutated(rng, rules)
        write(tmp_path, {".htaccess": in_folder.encode(errors="surrogateescape")})
        options = {"dialect": dialect, "document_root": tmp_path, "htaccess": dialect != "tomcat"}
        loaded += await survives(rng, [request["target"] for request in case["requests"]], rules=rules, **options)
    assert loaded > pytestconfig.getoption("fuzz") / 10


@pytest.mark.parametrize(
    ("layout", "make"),
    [
        ('RewriteRule "{}" /$1', patterns.random_pattern),
        ('RewriteRule "(*UTF)(*UCP){}" /$1 [NC]', patterns.random_pattern),
        ("RewriteRule ^/(.*) {} [R]", apache_cases.substitution),
        ('RewriteCond expr "{}"\nRewriteRule ^ /%1', apache_cases.expression),
    ],
    ids=["patterns", "unicode patterns", "templates", "expressions"],
)
async def test_the_small_languages(layout, make, rng, pytestconfig):
    loaded = 0
    for _ in range(pytestconfig.getoption("fuzz")):
        dialect = rng.choice(["apache", "apache", "tomcat", "helicon"])
        loaded += await survives(rng, ["/ab/c", "/a?b"], rules=layout.format(mutated(rng, make(rng))), dialect=dialect)
    assert loaded > pytestconfig.getoption("fuzz") / 20
