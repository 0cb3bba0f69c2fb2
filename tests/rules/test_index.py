"""The index and the shortcut may change how much is tried, and nothing else."""

import logging
import re

import cases
import pytest
from differential import apache_cases, patterns, tomcat_cases
from helpers import call, echo, scope_of

from asgi_rewrite import Engine, RewriteMiddleware
from asgi_rewrite.base.problems import Invalid
from asgi_rewrite.rules import index
from asgi_rewrite.rules.search import search_for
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
def test_a_search_finds_every_text_that_is_there(rng, start):
    def word():
        return bytes(rng.choices(b"ab/", k=rng.randint(1, 5)))

    for _ in range(300):
        texts = list(dict.fromkeys(start + word() + rng.choice([b"", b"\x03"]) for _ in range(rng.randint(1, 30))))
        search = search_for(texts)
        for subject in (searchable(word()) for _ in range(20)):
            assert {texts[hit[0]] for hit in search(subject, True)} == {text for text in texts if text in subject}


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
            for worth, crowded in ((1, 2), (10**9, 10**9)):
                monkeypatch.setattr(index, "WORTH_INDEXING", worth)
                monkeypatch.setattr(index, "_CROWDED", crowded)
                maps = {"m": {"a": "b"}, "up": {}, "esc": {}}
                options = {"dialect": dialect, "document_root": root, "htaccess": dialect != "tomcat", "maps": maps}
                engines.append(Engine(rules=rules, **options))
            for request in case["requests"]:
                scope = scope_of(request["target"], request.get("method", "GET"), request.get("headers"))
                scope["headers"] = list(dict(scope["headers"]).items())
                caplog.clear()
                indexed, plain = [await engine.decide(scope) for engine in engines]
                if "ran out of time" in caplog.text:  # endless look-aheads, which the two cut off at different points
                    continue
                assert summary(indexed) == summary(plain), (rules, case.get("files"), request)
                changed += plain.action != "pass"
    assert changed > 1000


def summary(decision):
    return re.sub(r"expires=[^;']*", "", repr(decision)), decision.env


def plain_redirect(rng):
    word, other = rng.sample(apache_cases.WORDS, 2)
    target = rng.choice(["/", "/", "/", "", "http://other.test/", "https://other.test:443/", "http://other.test"])
    target += "".join(
        apache_cases.some(rng, [other, other, "$1", "$1", "$2", "/", "/", "$0", "?", "%", "&", "tmp"], 3, 1)
    )
    flags = rng.choice(["R,L"] * 6 + ["R=301,END,NC", "R,L,NE", "R,L,QSA", "R,L,QSD", "R", "L", "R,L,B", "R,L,C", "F"])
    flags = rng.choice([flags] * 20 + ["R=304,L", "R=404,L"])
    source = rng.choice(
        [f"^/{word}$", f"^/{word}/(.*)", f"^/?{word}(/)?(.*)$", f"/({word}|{other})$", f"^/{word}/(\\d)"]
    )
    return rng.choice(
        [
            *[f"RewriteRule {source} {target} [{flags}]"] * 6,
            f"RewriteCond %{{HTTP_HOST}} =other.test\nRewriteRule ^ /{other} [R,L]",
            f"Redirect {rng.choice([301, 301, 304])} /{word}{rng.choice(['', '/'])} /{target}",
            f"RedirectMatch {source} {target}",
        ]
    )


async def test_the_shortcut_never_changes_an_answer(rng):
    taken = redirected = 0
    for _ in range(500):
        lists = ["\n".join(plain_redirect(rng) for _ in range(rng.randint(1, 6))) for _ in range(2)]
        if rng.random() < 0.3:
            names = ("example.com", "other.test")
            lists = [
                f"<VirtualHost *>\nServerName {n}\n{text}\n</VirtualHost>" for n, text in zip(names, lists, strict=True)
            ]
        options = {"rules": "\n".join(lists), "document_root": rng.choice([None, "/tmp"])}
        short, full = RewriteMiddleware(echo, **options), RewriteMiddleware(echo, **options)
        full._runtime.loaded.shortcut = None
        shortcut = short._runtime.loaded.shortcut
        for request in (apache_cases.request(rng) for _ in range(40)):
            host = request["headers"].get("Host", "example.com")
            scope = scope_of(request["target"], headers={"host": host}, scheme=rng.choice(["http", "https"]))
            assert await call(short, dict(scope)) == await call(full, dict(scope)), (options, request)
            answer = shortcut and shortcut(scope)
            taken, redirected = taken + bool(answer), redirected + bool(answer and answer[0])
    assert taken > 3000
    assert redirected > 300


def front_controller(rng):
    lines = rng.choice([["RewriteEngine On"]] * 9 + [[]]) + rng.choice(
        [[]] * 3 + [["RewriteBase /"], ["RewriteBase /dir"]]
    )
    lines += rng.choice(
        [[]] * 12 + [["RewriteOptions Inherit"], ["Require all denied"], ["SetEnv V 1"], ["Nonsense ("]]
    )
    for _ in range(rng.randint(0, 3)):
        tests = apache_cases.some(rng, ["!-f", "!-f", "!-d", "!-d", "-f [OR]", "-d", "-d [OR]", "-f"], 3)
        source = rng.choice(["^", ".", "^(.*)$", r"^app\.py$", "^a/", "b$", "^$", "^dir"])
        target = rng.choice(["-", "app.py", "app.py", "/app.py", "/x.txt", "x.txt", "/", "dir/", "new/a", "/a/b", "c?"])
        flags = rng.choice(["[L]"] * 5 + ["[END]", "[QSA,L]", "[NC,L]", "[L,DPI]", "[L,QSD]", "[S=1]", ""])
        lines += [
            *(f"RewriteCond %{{REQUEST_FILENAME}} {test}" for test in tests),
            f"RewriteRule {source} {target} {flags}",
        ]
    return "\n".join(lines)


async def test_the_front_controller_shortcut_never_changes_a_decision(rng):
    rewritten = 0
    for _ in range(300):
        folders = ["", *rng.sample(apache_cases.FOLDERS, 2)]
        files = apache_cases.FILES | {f"{folder}.htaccess": front_controller(rng) for folder in folders}
        with cases.document_root({"files": files}) as root:
            short, full = (Engine(document_root=root, htaccess=True) for _ in range(2))
            full._runtime.loaded.front_controller = None
            for scope in (scope_of(apache_cases.request(rng)["target"]) for _ in range(30)):
                assert summary(await short.decide(scope)) == summary(await full.decide(scope)), (files, scope)
                taken = short._runtime.loaded.front_controller(scope)
                rewritten += bool(taken and taken.action == "rewrite")
    assert rewritten > 300


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
async def test_few_patterns_are_tried_however_long_the_list(shape, tmp_path, monkeypatch):
    engine, tried, search = Engine(**shape.options(1000, tmp_path)), [], Pattern.search
    monkeypatch.setattr(Pattern, "search", lambda self, *rest: tried.append(self) or search(self, *rest))
    for entry, status in ((999, 301), (1234, None)):
        host, path = shape.probe(entry, 1)
        assert (await engine.decide(scope_of(path, headers={"host": host}))).status == status
    assert len(tried) <= 8


async def test_a_text_is_found_anywhere_in_a_long_subject():
    engine = Engine(rules="".join(f"RewriteRule word-{n}- - [F]\n" for n in range(9)))
    for length in range(900):
        assert (await engine.decide(scope_of("/" + "a" * length + "word-7-" + "a" * 300))).status == 403


async def test_hosts_times_paths(monkeypatch):
    rules = [
        f"RewriteCond %{{HTTP_HOST}} =h{h}\nRewriteRule ^/p{p}$ /{h}-{p} [L]" for h in range(40) for p in range(40)
    ]
    engine, tried, search = Engine(rules="\n".join(rules)), [], Pattern.search
    monkeypatch.setattr(Pattern, "search", lambda self, *rest: tried.append(self) or search(self, *rest))
    assert (await engine.decide(scope_of("/p31", headers={"host": "h27"}))).path == "/27-31"
    assert len(tried) == 1
