"""The index may change how much is tried, and nothing else."""

import logging
import re

import cases
import pytest
from differential import apache_cases, patterns, tomcat_cases
from helpers import scope_of

from asgi_rewrite import Engine
from asgi_rewrite.base.problems import Invalid
from asgi_rewrite.rules import index, program, search
from asgi_rewrite.syntax.pcre import Pattern
from asgi_rewrite.syntax.pcre.literals import searchable
from benchmarks.shapes import SHAPES


def test_a_match_holds_all_that_its_pattern_needs(rng):
    matches = 0
    for _ in range(4000):
        try:
            source = patterns.random_pattern(rng).replace("(?1)", "")  # which may recurse without end
            pattern = Pattern(source, rng.choice(["sD", "sDi", "s"]))
        except Invalid:
            continue
        for subject in (patterns.random_subject(rng).encode() + b"\n" * (n == 0) for n in range(25)):
            if pattern.needs and pattern.search_alone(subject):
                matches += 1
                text = searchable(subject)
                assert all(any(one in text for one in need) for need in pattern.needs), (pattern.source, subject)
    assert matches > 1000


@pytest.mark.parametrize("start", [b"\x02", b""])
@pytest.mark.parametrize("has_wheel", [True, False])
def test_a_search_finds_every_text_that_is_there(rng, start, has_wheel, monkeypatch):
    if not has_wheel:
        monkeypatch.setattr(search, "Automaton", None)

    def word():
        return bytes(rng.choices(b"ab/\0\xff"[: rng.choice([3, 3, 5])], k=rng.randint(1, 5)))

    for _ in range(300):
        texts = list(dict.fromkeys(start + word() + rng.choice([b"", b"\x03"]) for _ in range(rng.randint(1, 30))))
        find = search.search_for(texts)
        for subject in (searchable(word()) for _ in range(20)):
            assert {texts[number] for number in find(subject)} == {text for text in texts if text in subject}


def long_condition_list(rng):
    subject = rng.choice(["%{REQUEST_URI}", "%{HTTP_USER_AGENT}", "$1", "%{HTTP_HOST}", "%{ENV:V}", "%1"])
    negation, flags = rng.choice([("", " [OR]"), ("!", ""), ("", " [NC,OR]"), ("!", " [NV]"), ("!", " [OR]")])
    tests = [
        rng.choice([f"({word})", f"={word}", f"^/{word}", f"{word}$"]) for word in rng.sample(apache_cases.WORDS, 6)
    ]
    lines = [f"RewriteCond {subject} {negation}{test}{flags}" for test in tests]
    return [*lines[:-1], lines[-1].removesuffix(flags * (rng.random() < 0.8)), *apache_cases.rule(rng, False)]


@pytest.mark.parametrize("dialect", ["apache", "tomcat", "helicon"])
async def test_the_index_never_changes_a_decision(dialect, rng, monkeypatch, caplog):
    generator = tomcat_cases if dialect == "tomcat" else apache_cases
    caplog.set_level(logging.ERROR, "asgi_rewrite")
    changed = 0
    for _ in range(120):
        case = generator.random_case(rng, 40) if dialect == "tomcat" else apache_cases.rules_case(rng, 40)
        more = [tomcat_cases.rule(rng) if dialect == "tomcat" else long_condition_list(rng) for _ in range(3)]
        with cases.document_root(case) as root:
            rules = case["config"] + "\n".join(line for lines in more for line in lines)
            rules = rules.replace(cases.ROOT, str(root)).replace("CO=j:v:example.com:5", "CO=j:v:example.com:0")
            rules = re.sub(r"example.com:600", "example.com:-1", rules)
            engines = []
            for worth, crowded, longest in ((1, 2, 1), (2, 2, 3), (10**9, 10**9, 1000)):
                monkeypatch.setattr(program, "WORTH_INDEXING", worth)
                monkeypatch.setattr(program, "_LONGEST_BLOCK", longest)
                monkeypatch.setattr(index, "_CROWDED", crowded)
                maps = {"m": {"a": "b"}, "up": {}, "esc": {}}
                options = {"dialect": dialect, "document_root": root, "htaccess": dialect != "tomcat", "maps": maps}
                engines.append(Engine(rules=rules, **options))
            for request in case["requests"]:
                scope = scope_of(request["target"], request.get("method", "GET"), request.get("headers"))
                scope["headers"] = list(dict(scope["headers"]).items())
                caplog.clear()
                indexed, mixed, plain = [await engine.decide(scope) for engine in engines]
                if "ran out of time" in caplog.text:  # endless look-aheads, which the two cut off at different points
                    continue
                assert summary(indexed) == summary(mixed) == summary(plain), (rules, case.get("files"), request)
                changed += plain.action != "pass"
    assert changed > 1000


def summary(decision):
    return re.sub(r"expires=[^;']*", "", repr(decision)), decision.env, decision.rules


async def tried(caplog, engine, path, host):
    """The status, and how many patterns and conditions it took."""
    caplog.clear()
    decision = await engine.decide(scope_of(path, headers={"host": host}))
    return decision.status, sum(" -> " in record.message for record in caplog.records)


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
async def test_few_patterns_are_tried_however_long_the_list(shape, tmp_path, caplog):
    options = shape.options(1000, tmp_path)
    engine = Engine(**options | {"rules": "LogLevel rewrite:trace4\n" + options.get("rules", "")})
    (hit, for_hit), (miss, for_miss) = [await tried(caplog, engine, *shape.probe(n, 1)[::-1]) for n in (999, 1234)]
    assert (hit, miss) == (301, None)
    assert 0 < for_hit + for_miss <= 12


@pytest.mark.parametrize(
    ("line", "path"),
    [
        ("<Location /p{}>\nRequire all denied\n</Location>", "/p777/x"),
        ("<LocationMatch ^/p{}/.*x>\nRequire all denied\n</LocationMatch>", "/p777/x"),
        ("<Files f{}.txt>\nRequire all denied\n</Files>", "/a/f777.txt"),
        ("SetEnvIf Request_URI /p{}/ BAD", "/a/p777/x"),
    ],
)
async def test_sections_and_variables_are_indexed_too(line, path, monkeypatch):
    found, candidates = [], index.Index.candidates
    monkeypatch.setattr(index.Index, "candidates", lambda *given: found.append(candidates(*given)) or found[-1])
    last = "<If \"-n reqenv('BAD')\">\nRequire all denied\n</If>"
    engine = Engine(rules="\n".join([*map(line.format, range(1000)), last]))
    assert [(await engine.decide(scope_of(one))).status for one in (path, path.replace("7", "x"))] == [403, None]
    assert {tuple(positions) for positions in found} == {(777,), ()}


async def test_a_text_is_found_anywhere_in_a_long_subject():
    engine = Engine(rules="".join(f"RewriteRule word-{n}- - [F]\n" for n in range(19)))
    for length in range(900):
        assert (await engine.decide(scope_of("/" + "a" * length + "word-7-" + "a" * 300))).status == 403


async def test_hosts_times_paths(caplog):
    rules = [f"RewriteCond %{{HTTP_HOST}} =h{h}\nRewriteRule ^/p{p}$ - [G]" for h in range(40) for p in range(40)]
    engine = Engine(rules="\n".join(["LogLevel rewrite:trace4", *rules]))
    assert await tried(caplog, engine, "/p31", "h27") == (410, 2)
