import logging
import random

import pytest

from asgi_rewrite import limits


def pytest_addoption(parser):
    parser.addoption("--differential", type=int, default=2000, help="requests to compare with each real server")
    parser.addoption("--fuzz", type=int, default=1500, help="inputs for each fuzzer")
    parser.addoption("--soak", type=int, default=4000, help="requests in the soak test")
    parser.addoption("--seed", type=int, default=1, help="for the random tests")


@pytest.fixture
def eager(monkeypatch):
    """Files are looked at again on every request, so that a test need not wait."""
    monkeypatch.setattr(limits, "RECHECK_SECONDS", 1e-9)


@pytest.fixture(params=["asyncio", "trio"])
def backend(request):
    return request.param


@pytest.fixture
def rng(pytestconfig):
    logging.getLogger("asgi_rewrite").setLevel(logging.CRITICAL)
    return random.Random(pytestconfig.getoption("seed"))


@pytest.fixture(autouse=True)
def _ordinary_log_level():
    yield
    logging.getLogger("asgi_rewrite").setLevel(logging.NOTSET)
