import pytest

from tests.estimate.misses import MISSES


def pytest_itemcollected(item):
    test, _, case = item.name.removeprefix("test_").removesuffix("]").partition("[")
    for cause, cases in MISSES.get(test, {}).items():
        if case in cases:
            item.add_marker(pytest.mark.xfail(reason=cause, strict=True, raises=AssertionError))
