import numpy as np
import pytest

from tests.history.ghi import plants


@pytest.fixture(scope="session")
def summer():
    return plants.weather(plants.ZURICH, "2023-05-01", 90)


@pytest.fixture(scope="session")
def street(summer):
    """Power [row, array] of four neighbours. Copy it before changing it."""
    watts = np.column_stack([plants.power(summer, [plane], seed=n) for n, plane in enumerate(plants.STREET)])
    watts.flags.writeable = False
    return watts
