from pathlib import Path

import cases
import check
import pytest

CASES = [case for path in cases.case_files([Path(__file__).parent / "conformance"]) for case in cases.load(path)]


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
async def test_same_answer_as_the_real_server(case):
    assert await check.faults(case) == []
