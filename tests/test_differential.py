"""Random rules and requests against the real servers. For a longer run: pytest -s --differential 100000 --seed 7."""

import pytest
from differential import compare, site_compare
from needs import needs_apache, needs_tomcat


@pytest.mark.parametrize(
    "dialect", [pytest.param("apache", marks=needs_apache), pytest.param("tomcat", marks=needs_tomcat)]
)
def test_agrees_with_the_real_server(dialect, pytestconfig):
    tally = compare.compare(dialect, pytestconfig.getoption("differential"), pytestconfig.getoption("seed"))
    print(f"\n{dialect}: {tally.requests} requests, {len(tally.disagreements)} disagreements; listed: {tally.listed}")
    assert not tally.disagreements, compare.described(dialect, tally)


@needs_apache
def test_whole_responses_agree_with_apache(pytestconfig):
    tally = site_compare.compare(pytestconfig.getoption("differential") // 2, pytestconfig.getoption("seed"))
    print(f"\nsites: {tally.requests} requests, {len(tally.disagreements)} disagreements; listed: {tally.listed}")
    assert not tally.disagreements, site_compare.described(tally)
