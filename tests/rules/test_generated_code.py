"""The Python that rules compile to. For more: pytest --fuzz 100000 --seed 7."""

import ast
import functools
import io
import keyword
import re
import tokenize
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from differential.patterns import random_pattern
from helpers import ask, echo, error_of, scope_of, write

import asgi_rewrite
from asgi_rewrite import Engine, RewriteMiddleware, dialects, limits
from asgi_rewrite.base.problems import Invalid
from asgi_rewrite.engine import handles
from asgi_rewrite.httpd.loading import Options
from asgi_rewrite.httpd.modules import chosen
from asgi_rewrite.rules import code as code_module
from asgi_rewrite.rules import template as template_module
from asgi_rewrite.rules.code import Code
from asgi_rewrite.rules.patterns import pattern_test
from asgi_rewrite.rules.template import group_of
from asgi_rewrite.runtime.runner import Runtime
from asgi_rewrite.syntax.pcre import Pattern

# No text from a rule file or a request enters the source

MARKER, NUMBER = "zqx", "23"
OWN_NUMBERS = {str(number) for number in (0, 1, 2, 3, 500, *b"#%/:?", limits.URL_BYTES)}
PYTHON = [
    *("'", '"', "'''", '"""', "\\", "\\\\", "\\\n", "\n", "\r", "\\n", "\\x27", "#", ";", ":=", "{0}", "{body}", "%s"),
    *("'+zqx+'", '\\"+zqx+\\"', "__import__('zqx')", "(zqx)", "r.zqx", "b'zqx'", "é", "\u2028", NUMBER, "", "", ""),
]
# Each @ becomes hostile text.
TEMPLATES = [
    *("@", "/@/$1/%1", "%{@}", "%{ENV:@}", "%{HTTP:@}", "%{SSL:@}", "%{ASGI:state.@}", "%{LA-U:@}", "${@:@|@}"),
    *("${zqx:@${zqx:$1|@}}", "/@?@#@", "http://@/%{REQUEST_URI}", "http://zqx.test%{REQUEST_URI}@", "@$1@$2@%1@%2" * 3),
]
PATTERNS = ["@", "^/@", "@$", "^/?@(.*)", "^/@$", "(@|@)", "!@", r"\Q@\E", "[@]", ".*@.*@", "(?<zqx>.)@?", "^(.*)$"]
TESTS = [*PATTERNS, "=@", "!=@", "<@", ">=@", f"-gt{NUMBER}", "-f", "!-d", "-s", "-U", "-F"]
FLAGS = [
    *("L", "NC", "QSA", "NE", "C", "R=307", "F", "PT", "P", "B", "B=@", "BNE=@", f"S={NUMBER}", f"N={NUMBER}", "END"),
    *("E=@:@", "E=!@", "E=zqx:${zqx:@}", "CO=@:@:@", f"CO=@:@:zqx.test:{NUMBER}:/@", "T=@", "H=@", "@"),
]
RULES = [
    "RewriteRule PATTERN TEMPLATE",
    "RewriteRule PATTERN TEMPLATE [FLAG]",
    "RewriteRule PATTERN - [FLAG,FLAG]",
    "RewriteCond TEMPLATE TEST\nRewriteRule PATTERN TEMPLATE",
    "RewriteCond TEMPLATE TEST [OR,NC]\nRewriteCond TEMPLATE TEST\nRewriteRule PATTERN TEMPLATE [FLAG]",
    "RewriteCond %{HTTP:zqx} PATTERN [OR]\n" * 12 + "RewriteCond TEMPLATE TEST\nRewriteRule .* TEMPLATE",
    "RewriteCond %{HTTP:zqx} !zqx@\n" * 13 + "RewriteRule .* TEMPLATE",
    "RewriteRule ^/zqx@ /@\n" * 26,
    "RewriteMap @ int:tolower",
]
LINES = {
    "apache": [
        *RULES,
        "RewriteCond expr \"%{HTTP:zqx} =~ /(@)/ || req('@') == '@'\"\nRewriteRule ^ /%1@",
        "RewriteBase /@",
        "SetEnvIf @ PATTERN @=@$1",
        "SetEnvIfNoCase Request_URI PATTERN @ !@",
        "SetEnvIfExpr \"%{QUERY_STRING} == '@'\" @=@",
        "BrowserMatch PATTERN @",
        "SetEnv @ @",
        "Redirect 307 /@ /@",
        "RedirectMatch PATTERN /@$1",
        "Alias /@ /@",
        "ProxyPass /@ http://zqx.test/@",
        "Header set @ @",
        "<Location /@>\nRequire env @\n</Location>",
        "<LocationMatch PATTERN>\nRedirect /@%{HTTP:zqx}\n</LocationMatch>",
        "<DirectoryMatch PATTERN>\nRewriteRule PATTERN TEMPLATE\n</DirectoryMatch>",
        "<Files @>\nDeny from env=@\n</Files>",
        "<FilesMatch PATTERN>\nSetEnv @ @\n</FilesMatch>",
        "<If \"%{QUERY_STRING} != '@'\">\nRewriteRule PATTERN TEMPLATE\n</If>",
        "<Macro M $a>\nRewriteRule ^/$a /$a\n</Macro>\nUse M @",
    ],
    "tomcat": RULES,
    "helicon": [
        *RULES,
        "RewriteHeader @: PATTERN TEMPLATE",
        "RewriteProxy PATTERN http://zqx.test/@",
        "RewriteRule ^/(.*) (?1@:@)\\U@\\E [NU,CL]",
    ],
}


def hostile(rng):
    return "".join(rng.sample([MARKER, rng.choice(PYTHON), rng.choice(["", "", *PYTHON])], 3))


def filled_in(rng, line):
    kinds = {"PATTERN": PATTERNS, "TEMPLATE": TEMPLATES, "TEST": TESTS, "FLAG": FLAGS}
    line = re.sub("|".join(kinds), lambda found: rng.choice(kinds[found[0]]), line)
    share = 6 / max(line.count("@"), 6)  # or a long list would never load
    return re.sub("@", lambda _: hostile(rng) if rng.random() < share else MARKER, line)


@functools.cache
def vocabulary():
    """The words and quoted texts within the package's string literals, where its generators keep their source."""
    trees = (ast.parse(path.read_text()) for path in Path(asgi_rewrite.__file__).parent.rglob("*.py"))
    texts = (node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    own = "\n".join(text for text in texts if isinstance(text, str))
    return {*re.findall(r"[A-Za-z_]\w*", own), *re.findall(r'b?"[^"\n]*"', own)}


def foreign_tokens(source):
    words = vocabulary()
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.NAME:
            fine = keyword.iskeyword(token.string) or token.string.rstrip("0123456789") in words
        elif token.type == tokenize.STRING:
            fine = token.string in words
        elif token.type == tokenize.NUMBER:
            fine = token.string in OWN_NUMBERS
        else:
            fine = tokenize.tok_name[token.type] in ("OP", "NEWLINE", "NL", "INDENT", "DEDENT", "ENDMARKER")
        if not fine:
            yield token.string


def test_the_check_finds_what_it_looks_for():
    source = "if r.zqx == b'a': return k7[23]  # note\n"
    assert list(foreign_tokens(source)) == ["zqx", "b'a'", "23", "# note"]


@pytest.mark.parametrize("dialect", dialects.NAMES)
async def test_no_text_from_outside_enters_the_source(dialect, rng, pytestconfig, tmp_path, monkeypatch):
    sources, make, loaded_well = set(), code_module._maker, set()
    monkeypatch.setattr(code_module, "_maker", lambda source: sources.add(source) or make(source))
    root = tmp_path / "zqx'\"\\\n+zqx+"
    for turn in range(20 * max(pytestconfig.getoption("fuzz"), 1500)):
        line = LINES[dialect][turn % len(LINES[dialect])]
        if line in loaded_well and turn > pytestconfig.getoption("fuzz") // 7:
            continue
        text = filled_in(rng, line)
        in_folder = dialect != "tomcat" and rng.random() < 0.3
        write(root, {"zqx'.conf": "" if in_folder else text, ".htaccess": f"RewriteEngine On\n{text}" * in_folder})
        options = Options(
            config=root / "zqx'.conf",
            document_root=root,
            htaccess=dialect != "tomcat",
            dialect=dialect,
            maps=handles({MARKER: {MARKER: hostile(rng)}}, 5),
            modules=chosen("all" if dialect == "apache" else ()),
        )
        runtime = Runtime(options, dialects.load(options))  # with its sound lines, even if others are not
        if not runtime.loaded.findings().failures():
            loaded_well.add(line)
        for target in ("/zqx", f"/{quote(hostile(rng))}?{quote(hostile(rng))}"):
            scope = scope_of(target, headers={MARKER: hostile(rng), "user-agent": hostile(rng)})
            await runtime.decide(scope, None)
            await runtime.explain(scope, None)

    assert set(LINES[dialect]) - loaded_well == set()
    assert min(Counter("tried" in source for source in sources).get(traced, 0) for traced in (False, True)) > 30
    for source in sources:
        assert MARKER not in source.lower()
        assert not list(foreign_tokens(source)), source


# The code for a pattern agrees with the pattern

WORDS = ["a", "b", "ab", "abc", "Abc", "bca", "cab/", "/ab", "a.b", "é", "1-1", "ccc", "bAb"]
CLOCK = SimpleNamespace(check_time=lambda: None, time_left=lambda: 10.0)
RUNS = [".*", "(.*)", ".+", "(.+)", ".*?", "(.*?)", "(.+?)", ".*+", ".", "(.)", "((.*))", "(?:.*)", "(.*)?", "(.{2,})"]
OTHERS = ["[^/]*", r"(\w+)", "/?", "[aA]", "[ab]", "()", "$", "^", r"\b", "(a+)+", r"\K", "(?-i)", "(?i)", r"\n"]


def everyday_pattern(rng):
    """Such as can become a string operation, or nearly."""

    def item():
        kind = rng.random()
        if kind < 0.15:
            return f"{rng.choice(['(', '(?:'])}{'|'.join(rng.sample(WORDS, rng.randint(2, 9)))}){rng.choice(['', '?'])}"
        return rng.choice(RUNS if kind < 0.45 else OTHERS if kind < 0.6 else [*map(re.escape, WORDS)])

    body = "".join(item() for _ in range(rng.choice([1, 1, 2, 2, 2, 3, 4])))
    return rng.choice(["", "^", "^"]) + body + rng.choice(["", "", "$", "$", r"\z"])


def subject_for(rng, pattern):
    text = "".join(rng.choices([*WORDS, "/", "\n", "B", "ABC", "É"], k=rng.choice([0, 1, 1, 2, 2, 3, 5])))
    # Just too long for the quick matcher, where that does not make the test slow.
    pattern.prepare()
    padding = pattern.cheap_length if rng.random() < 0.05 and pattern.cheap_length < 2000 else 0
    return text.encode() + b"\xff" * (rng.random() < 0.03) + b"c" * padding


def compiled(pattern, **how):
    code = Code()
    code.add("subject, r = r")
    code.when(pattern_test(code, pattern, "subject", **how), "return m" if how["into"] else "return ()")
    return code.function(), code.source()


def test_the_code_for_a_pattern_agrees_with_the_pattern(rng, pytestconfig):
    seen = Counter()
    for _ in range(2 * max(pytestconfig.getoption("fuzz"), 1500)):
        text = everyday_pattern(rng) if rng.random() < 0.75 else random_pattern(rng)
        try:
            pattern = Pattern(text, rng.choice(["sD", "sD", "sDi", "sDi", "", "s", "sDm"]))  # i is [NC]
            subjects = [subject_for(rng, pattern) for _ in range(20)]
            expected = [pattern.search_alone(subject) for subject in subjects]
        except Invalid:  # also if it runs out of time, which CLOCK never does
            continue
        for into in ("", "m"):
            run, source = compiled(pattern, into=into, sifted=rng.random() < 0.2)
            seen.update(mark for mark in ("sieve", ".find(", ":])", ".lower()", ".endswith", " in ") if mark in source)
            for subject, groups in zip(subjects, expected, strict=True):
                found = run((subject, CLOCK))
                assert (found is None) == (groups is None), (text, pattern.options, subject, source)
                if into and groups is not None:
                    got = [group_of(found, number) for number in range(len(groups))]
                    assert got == [group or b"" for group in groups], (text, pattern.options, subject, source)
                seen["match" if groups else "miss"] += 1
    assert len(seen) == 8
    assert min(seen.values()) > 10


# The largest that may be loaded compiles, and answers rightly


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(limits, "BUDGET_SECONDS", 30)


async def answers(targets, **options):
    """With and without a trace."""
    app = RewriteMiddleware(echo, **options)
    for target in targets:
        assert (await app.engine.explain(scope_of(target))).decision == await app.engine.decide(scope_of(target))
    return [await ask(app, target) for target in targets]


@pytest.mark.parametrize("dialect", dialects.NAMES)
@pytest.mark.parametrize(
    ("layout", "answer"),
    [
        ("${m:@}", "a" + "+" * 40),
        ("${m:@$1|$1}", "a" + "a+" * 40),
        ("${none:$1|@}", "a"),
        ("${none:$1|$1@$1}", "a" * 81),
    ],
)
async def test_look_ups_nested_to_the_limit(dialect, layout, answer):
    def nested(depth):
        template = "$1"
        for _ in range(depth):
            template = layout.replace("@", template)
        return f"RewriteCond {template} !=never\nRewriteRule ^/(.*) /{template} [L]"

    options = {"dialect": dialect, "maps": {"m": lambda key: key + "+", "none": {}}}
    assert await answers(["/a"], rules=nested(limits.NESTING), **options) == ["/" + answer]
    assert "nest" in error_of(nested(limits.NESTING + 2), **options)


@pytest.mark.parametrize(
    ("piece", "value"),
    [("x" * 50 + "$1", "x" * 50 + "a"), ("${none:$1|$2}%{ENV:unset_on_purpose}$1", "a")],
    ids=["text", "parts"],
)
async def test_a_template_as_long_as_a_line(patient, piece, value):
    times = (limits.LINE_BYTES - 100) // len(piece)
    engine = Engine(rules=f"RewriteRule ^/(a)() /done [E=long:{piece * times}]", maps={"none": {}})
    decision = await engine.decide(scope_of("/a"))
    assert decision.path == "/done"
    assert decision.env["long"] == value * times


@pytest.mark.parametrize(
    "layout",
    [
        "RewriteRule ^/(.*) /@ [E=v:@]",
        "RewriteRule ^/(.*) /x?@ [R]",
        "RewriteRule ^/(.*) /@?@ [QSA,E=@]",
        "RewriteRule ^/(.*) /${m:@|@}${none:@|@} [CO=c:@:a.test]",
        "RewriteRule ^/(.*) http://up.test/@ [P]",
        "RewriteRule ^/(.*) http://@/ [P]",
        "RewriteRule ^/(.*) - [E=v:@]\nRewriteRule .* http://up.test%{ENV:v}/ [P]",
        "RewriteCond @ (.).*\nRewriteRule ^/(.*) /%1@",
        "RewriteRule !never /@",
    ],
)
async def test_a_long_template_does_what_a_short_one_does(patient, monkeypatch, layout):
    rules = "RewriteCond %{QUERY_STRING} (.*)\n" + layout.replace("@", "$1.%1%{HTTP:x}${m:$1|d}" * 40)
    decisions = []
    for many in (64, 10_000):
        monkeypatch.setattr(template_module, "_MANY_PARTS", many)
        engine = Engine(rules=rules, maps={"m": {"a": "b"}, "none": {}})
        found = [await engine.decide(scope_of(target, headers={"x": "h"})) for target in ("/a", "/b?q", "/%3F", "/@c/")]
        decisions.append([(decision, decision.env, len(decision.rules)) for decision in found])
    assert decisions[0] == decisions[1]
    assert decisions[0][0][2]


@pytest.mark.parametrize("dialect", dialects.NAMES)
@pytest.mark.parametrize(("groups", "each"), [(300, 1), (1, 300), (11, 11), (12, 12), (30, 11)])
async def test_hundreds_of_conditions(patient, dialect, groups, each):
    conditions = [
        f"RewriteCond %{{QUERY_STRING}} .*-({group}x{one})-.*" + " [OR]" * (one < each - 1)
        for group in range(groups)
        for one in range(each)
    ]
    held = [f"-{group}x{each - 1 - group % each}-" for group in range(groups)]
    targets = ["/a?" + "".join(marks) for marks in (held, held[1:], held[:-1])]
    got = await answers(targets, rules="\n".join([*conditions, "RewriteRule ^/(a) /$1/%1? [L]"]), dialect=dialect)
    captured = held[0 if dialect == "helicon" else -1].strip("-")  # Helicon numbers the groups of all conditions
    assert [answer.partition("?")[0] for answer in got] == [f"/a/{captured}", "/a", "/a"]


@pytest.mark.parametrize("inherited_from", [None, 10, 24, 45])
async def test_chains_and_skips_across_blocks_and_lists(patient, rng, tmp_path, inherited_from):
    """Against a model, by which rules applied."""

    def applied(rules, held):
        at = 0
        while at < len(rules):
            letter, flag = rules[at]
            if letter is None or letter in held:
                yield at
                at += int(flag[2:]) if flag.startswith("S=") else len(rules) * (flag == "L")
            else:
                while at < len(rules) and rules[at][1] == "C":
                    at += 1
            at += 1

    for _ in range(8):
        rules = []
        while len(rules) < 100:
            flags = rng.choice([["C"] * rng.randint(1, 40), [f"S={rng.randint(1, 60)}"], ["NC"] * rng.randint(1, 20)])
            rules += [(rng.choice([None, *"abcdef"]) if rng.random() < 0.7 else None, flag) for flag in flags]
        rules[rng.randrange(60, 100)] = ("f", "L")
        lines = [
            f"RewriteRule {f'has{letter}' if letter else '^'} - [{flag}] #{at}"
            for at, (letter, flag) in enumerate(rules)
        ]
        own, parents = lines[:inherited_from], lines[inherited_from or len(lines) :]
        files = {".htaccess": ["RewriteEngine On", *parents], "d/.htaccess": ["RewriteOptions Inherit", *own]}
        write(tmp_path, {name: "\n".join(text) for name, text in files.items()})
        engine = Engine(document_root=tmp_path, htaccess=True)
        for size in (0, 2, 4, 5, 5, 6):
            held = rng.sample("abcdef", size)
            scope = scope_of("/d/x" + "".join(f"has{letter}" for letter in held))
            for decision in (await engine.decide(scope), (await engine.explain(scope)).decision):
                assert [int(line.text.rpartition("#")[2]) for line in decision.rules] == list(applied(rules, held))
