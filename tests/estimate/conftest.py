import pytest

from tests.estimate.misses import MISSES


def pytest_itemcollected(item):
    if cause := MISSES.get(item.name.removeprefix("test_")):
        item.add_marker(pytest.mark.xfail(reason=cause, strict=True, raises=AssertionError))
