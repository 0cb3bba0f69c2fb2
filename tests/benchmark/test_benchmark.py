"""The benchmark's bookkeeping. Nothing here is timed."""

import pytest

from asgi_rewrite import Engine
from benchmarks import cases, page
from benchmarks.results import Results, Spread
from tests.conformance.cases import document_root

EMPTY_PAGE = "above\n<!-- figures -->\n<!-- end of figures -->\nbelow\n"


def measured(text):
    results = Results()
    results.target(text, "at most 1", "2", False)
    results.table(f"Table of {text}", ["a"], [[text]])
    return results


def page_after(path, *runs):
    path.write_text(EMPTY_PAGE)
    for part, text, machine in runs:
        page.record(path, ["cost", "cost-two", "tree"], part, measured(text), machine)
    return path.read_text()


def test_measuring_a_part_again_leaves_the_others(tmp_path):
    first = [("tree", "oak", "a box"), ("cost", "stale", "a box"), ("cost-two", "pence", "a box")]
    text = page_after(tmp_path / "a.md", *first, ("cost", "fresh", "a box"))
    assert text == page_after(tmp_path / "b.md", ("cost", "fresh", "a box"), first[2], first[0])
    assert text.index("| fresh |") < text.index("| pence |") < text.index("| oak |") < text.index("Table of fresh")
    assert (text.count("**missed**"), text.count("Measured on a box."), text.count("###")) == (3, 1, 3)
    assert (text[:6], text[-6:]) == ("above\n", "below\n")


def test_each_part_keeps_the_machine_that_it_ran_on(tmp_path):
    text = page_after(tmp_path / "a.md", ("tree", "a", "one"), ("cost", "b", "two"), ("cost-two", "c", "two"))
    assert "Measured (cost, cost-two) on two." in text
    assert "Measured (tree) on one." in text


def test_the_worst_is_named():
    values = {"a": 1.0, "b": 2.0, "c": 9.0}
    assert Spread.of(values).text() == "median 2.00, worst 9.00 (c)"
    assert Spread.of(values, worst=min) == Spread(2.0, 1.0, "a")


@pytest.mark.parametrize(
    ("line", "proxies"),
    [
        ("RewriteRule ^ http://a.test/ [P]", True),
        ('RewriteRule ^ http://a.test/ "[L,proxy]"', True),
        ("RewriteRule ^ http://a.test/ [L,\\\np,NE]", True),
        ("  proxypass / http://a.test/", True),
        ('SetHandler "proxy:fcgi://a.test"', True),
        ("RewriteRule ^ /proxy.html [PT,L]", False),
        ("RequestHeader unset Proxy", False),
    ],
)
def test_proxy_lines_are_found(line, proxies):
    assert cases.Case({"config": line}).proxies == proxies
    assert cases.Case({"files": {"a/.htaccess": f"RewriteEngine On\n{line}\n"}}).proxies == proxies


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[case]\n", r"a\.toml: .*line 1"),
        ("[[case]]\nrequests = [{ target = '/' }]\n", r"a\.toml: 'id' is missing"),
        ("[[case]]\nid = 'x'\nrequests = [{ target = '/' }]\n" * 2, r"a\.toml: the id x is used twice"),
        ("[[case]]\nid = 'x'\n", "no .toml file there has an Apache case with requests"),
    ],
)
def test_a_bad_folder_of_cases_is_explained(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        cases.read(tmp_path)


@pytest.mark.parametrize("case", cases.read(cases.BUNDLED), ids=lambda case: case.name)
async def test_a_bundled_case_has_a_mix_of_requests_and_none_fails(case):
    with document_root(case.table) as root:
        engine = Engine(**case.options(root))
        decisions = [await engine.decide(cases.scope_of(cases.from_browser(one))) for one in case.requests]
    assert {decision.action for decision in decisions} >= {"rewrite", "respond"}
    assert max(decision.status or 0 for decision in decisions) < 500
