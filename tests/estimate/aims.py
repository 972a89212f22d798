"""What the estimator aims at, and one test case for each figure, so that a miss hides no other figure.

A test under `aims` returns its figures, and is run once for all of them. An aim is a bound on the figure's
size, a range, or the truth value that is wanted. Figures are in % unless their name says otherwise.
"""

import inspect
from functools import cache, wraps

import pytest

HONEST = {"false_headroom": 0.7, "invented_loss": 0.3}
LOSS = HONEST | {"lost_energy_error": 8, "curtailed_rrmse": 10, "band_coverage": (85, 100)}
FIELD = LOSS | {"headroom_found": (60, 100)}
#: With no datasheet, and after the plant has changed.
UNKNOWN = FIELD | {"headroom_found": (45, 100), "lost_energy_error": 12, "curtailed_rrmse": 18}
CHANGED = UNKNOWN | {"curtailed_rrmse": 15}


def aims(**bounds):
    cases = [pytest.param(figure, aim, id=figure) for figure, aim in bounds.items()]
    return lambda measure: pytest.mark.parametrize(("figure", "aim"), cases)(_judged(measure))


def aims_by_kind(kinds):
    cases = [
        pytest.param(kind, figure, aim, id=f"{kind}-{figure}")
        for kind, bounds in kinds.items()
        for figure, aim in bounds.items()
    ]
    return lambda measure: pytest.mark.parametrize(("kind", "figure", "aim"), cases)(_judged(measure))


def _judged(measure):
    measured = cache(measure)

    @wraps(measure)
    def test(figure, aim, **arguments):
        found = measured(**arguments)[figure]
        least, most = aim if isinstance(aim, tuple) else (aim, aim) if isinstance(aim, bool) else (-aim, aim)
        assert least <= found <= most, f"{figure} is {found:.3g}, and the aim is {aim}"

    names = [*inspect.signature(measure).parameters, "figure", "aim"]
    test.__signature__ = inspect.Signature(
        [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    )
    return test
