from pathlib import Path

import cases
import pytest

from asgi_rewrite import ConfigError, Engine, RewriteMiddleware, SiteFiles

from . import whole
from .stage import on_stage

CASES = {
    f"{path.stem}/{case['id']}": case
    for path in cases.case_files([Path(__file__).parent / "cases"])
    for case in cases.load(path)
}


def in_this_process(root):
    try:
        engine = Engine(config=root.parent / "site.conf", htaccess=True, modules="all")
    except ConfigError as error:
        raise whole.Rejected(str(error)) from None
    return on_stage(RewriteMiddleware(SiteFiles(), engine=engine))


@pytest.mark.parametrize("name", CASES)
def test_same_response_as_apache(name):
    assert whole.faults(CASES[name], in_this_process) == []


@pytest.mark.parametrize("name", ["folders/a-root-for-each-virtual-host", "errors/maintenance"])
def test_the_same_through_serve(name):
    assert whole.faults(CASES[name]) == []
