"""A few simulated homes, which the tests share and whose readings they spoil afterwards.

A home costs a fifth of a second for each day. `benchmarks/roofs.py` runs many more, for longer.
"""

from dataclasses import replace
from functools import cache

from tests.rigs import figures, home_config, home_samples, inputs_of, roof

RIG = {
    "latitude": 48.1, "longitude": 11.6, "altitude": 520.0, "timezone": "Europe/Berlin", "azimuth": 180.0,
    "step": 120.0,
}  # fmt: skip
DAYS = {
    "hybrid": 8,
    "snow": 8,
    "tree": 4,
    "export-cap": 4,
    "current-limit": 5,
    "hybrid-east-west": 4,
    "clipping": 5,
}


@cache
def home_of(kind):
    return roof(kind, 1, DAYS.get(kind, 3), **RIG)


def given(kind, *, datasheet=True, columns=None, **inputs):
    """The same home with other inputs, or with other readings in some `columns`."""
    home = home_of(kind)
    samples = home_samples(home.installation, home.frame.assign(**columns or {}), inputs_of(kind, **inputs))
    return replace(home, samples=samples, config=home_config(home.installation, datasheet))


def scored(home, learning=1 / 3):
    """The figures after this share of the run, the site's results and the engine."""
    site, engine = home.run()
    return figures(home, site, learning * home.truth.day.max()), site, engine


@cache
def plain(kind, **inputs):
    return scored(given(kind, **inputs) if inputs else home_of(kind))


def clearly_held(home, share=0.85):
    truth = home.truth
    bright = truth.p_available > 0.2 * home.installation.rated_power
    return bright & (truth.p_dc < share * truth.p_available) & (truth.day > truth.day.max() / 3)


def model_of(engine):
    return next(iter(engine.models().values()))
