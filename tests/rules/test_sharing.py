"""What is equal is kept once, and no answer shows it."""

import re

import pytest
from helpers import ask, echo

from asgi_rewrite import RewriteMiddleware
from asgi_rewrite.base.problems import Origin
from asgi_rewrite.base.recent import Recent
from asgi_rewrite.rules.compiler import Compiler
from asgi_rewrite.syntax.pcre import Pattern

FAMILIES = [
    (r"^/old/page-N/(.+)/(.*)$", "", "/old/page-N/a/b"),
    (r"^/(en|de)/page-N/(.*)$", "", "/de/page-N/a"),
    (r"^/?Old/Page-N/([a-z]+)$", "NC", "/oLD/page-N/a"),
    (r"^/(shop-N)/(en|de-ch)/items/(\w+)", "", "/shop-N/de-ch/items/a"),
    (r"^/(.+)\.site-N\.test$", "", "/www.site-N.test"),
    (r"(\w+)/Report-N\.PDF$", "NC", "/a/report-N.pdf"),
]


@pytest.mark.parametrize(("source", "flag", "path"), FAMILIES)
def test_patterns_that_differ_in_their_text_share_compiled_code(source, flag, path):
    one, other = (Pattern(source.replace("N", number), "sD" + "i" * bool(flag)) for number in ("11", "12"))
    assert one.quick.__self__ is other.quick.__self__
    assert one.search_alone(path.replace("N", "11").encode())
    assert not other.search_alone(path.replace("N", "11").encode())


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(("source", "flag", "path"), FAMILIES)
async def test_every_character_of_that_text_still_counts(source, flag, path, count):
    sources, path = [source.replace("N", str(10 + n)) for n in range(count)], path.replace("N", "10")
    rules = "".join(f"RewriteRule {own} /to/{n}/$1 [L{',NC' * bool(flag)}]\n" for n, own in enumerate(sources))
    app = RewriteMiddleware(echo, rules=rules)
    changed = [path[:at] + char + path[at + 1 :] for at in range(1, len(path)) for char in "1~"]
    for asked in [path, *changed, *(f"{own}{path}" for own in changed), *(f"{path}{own}" for own in changed)]:
        matches = [(n, found) for n, own in enumerate(sources) if (found := re.search(own, asked, re.I * bool(flag)))]
        assert await ask(app, asked) == next((f"/to/{n}/{found[1]}" for n, found in matches), asked)


def test_text_is_still_compared_where_there_are_two_ways_to_it():
    assert Pattern(r"^(a|aa)abc(.)").search_alone(b"aaabc1") == (b"aaabc1", b"aa", b"1")


def test_a_long_run_of_texts_loads_and_all_of_it_counts():
    pattern, subject = Pattern("^" + "abc(?:d)" * 1000 + "(e+)"), b"abcd" * 1000 + b"e"
    assert pattern.search_alone(subject) == (subject, b"e")
    assert pattern.search_alone(subject[:-3] + b"xde") is None
    assert pattern.search_alone(b"abx" + subject[3:]) is None


def test_a_target_is_shared_only_under_the_same_flags():
    compiler = Compiler()
    one, same, other = (compiler.rule(Origin("a"), line, []) for line in ("a /x? [L]", "b /x? [L]", "c /x? [QSA]"))
    assert one.target is same.target
    assert one.target is not other.target


async def test_files_with_the_same_lines_keep_their_own_places(tmp_path, caplog):
    for folder, blank_lines in (("one", 0), ("two", 3)):
        (tmp_path / folder).mkdir()
        lines = "RewriteEngine On\nRewriteCond %{NOTHING} ^$\nRewriteRule ^old$ new [L]\n"
        (tmp_path / folder / ".htaccess").write_text("\n" * blank_lines + lines)
    app = RewriteMiddleware(echo, document_root=tmp_path, htaccess=True)
    assert [await ask(app, path) for path in ("/one/old", "/two/old") * 2] == ["/one/new", "/two/new"] * 2
    assert re.findall(r"(one|two).\.htaccess:(\d)", caplog.text) == [("one", "2"), ("two", "5")]


async def test_a_folder_whose_name_starts_like_the_root_is_outside_it(tmp_path):
    for folder in ("site", "site-old"):
        (tmp_path / folder).mkdir()
    (tmp_path / "site-old" / ".htaccess").write_text("RewriteEngine On")
    (tmp_path / "site" / ".htaccess").symlink_to(tmp_path / "site-old" / ".htaccess")
    reply = await ask(RewriteMiddleware(echo, document_root=tmp_path / "site", htaccess=True), "/")
    assert reply == "500"


def test_the_cache_stays_small():
    recent = Recent()
    assert [recent.keep(number, -number) for number in range(5000)] == [-number for number in range(5000)]
    assert recent[4999] == -4999
    assert len(recent) < 1000
