"""What is equal is kept once, and no answer shows it."""

import re

import pytest
from helpers import ask, echo

from asgi_rewrite import RewriteMiddleware
from asgi_rewrite.base.recent import Recent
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


def test_the_cache_stays_small():
    recent = Recent()
    assert [recent.keep(number, -number) for number in range(5000)] == [-number for number in range(5000)]
    assert recent[4999] == -4999
    assert len(recent) < 1000
