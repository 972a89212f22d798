"""The whole method on plain arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Site
from pvedge.errors import InputError
from pvedge.history.ghi.calibrate import calibrate
from pvedge.history.ghi.grid import cell_of, centres
from pvedge.history.ghi.identify import LOWEST_SUN, Identity, identify
from pvedge.history.ghi.kernel import MAP_UNIT
from pvedge.history.ghi.neighbours import neighbour_yields
from pvedge.history.ghi.network import DEFAULT, Method, Network, Sensor
from pvedge.history.ghi.record import Record, record_of
from pvedge.history.ghi.results import ArrayReport, GhiResult, Shading
from pvedge.history.ghi.screen import slot_means
from pvedge.history.ghi.solver import Solver
from pvedge.records.blocks import Floats

Progress = Callable[[float], None]

#: Clear samples fitted for each array: the most, and the fewest however many arrays there are.
_MOST_SAMPLES, _FEWEST_SAMPLES, _ALL_SAMPLES = 1000, 250, 30_000
#: Rows times arrays from which loading the compiler pays.
_WORTH_COMPILING = 20_000
_BLOCK = 20_000
_EARLIEST, _LATEST = -2.2e9, 7.2e9  # 1900 to 2198


@dataclass(frozen=True, slots=True)
class Survey:
    record: Record
    identities: dict[int, Identity]
    network: Network
    reports: tuple[ArrayReport, ...]


def ghi_from_power(
    site: Site,
    time: npt.ArrayLike,
    power: Mapping[str, npt.ArrayLike],
    temp_air: npt.ArrayLike | None = None,
    *,
    progress: Progress | None = None,
) -> GhiResult:
    """Each array's planes and shading, and the site's global horizontal irradiance, from power alone.

    `time` is in Unix seconds, in any order; for a mean, give the middle of its interval. `power` holds each
    array's AC or DC power in W, with NaN where it is missing or was curtailed. `temp_air` is in °C. Data that
    cannot settle an answer raise no error: the array's report says so. Raises InputError for bad arguments.
    """
    tell = progress or (lambda share: None)
    stamps = _column("time", time, None)
    if not len(stamps) or not power:
        raise InputError("There is nothing to work on. Give times, and the power of at least one array.")
    if not ((stamps > _EARLIEST) & (stamps < _LATEST)).all():
        raise InputError("time must be in seconds since 1970, with none missing.")
    table = np.column_stack(
        [_column(f"The power of {name}", one, len(stamps)) for name, one in power.items()]
    )
    air = np.full(len(stamps), np.nan) if temp_air is None else _column("temp_air", temp_air, len(stamps))
    slots, means = slot_means(stamps, [air, *table.T])
    found = survey(site, slots, means[:, 1:], means[:, 0], progress=lambda share: tell(0.85 * share))

    solver = Solver(site, found.network, compile=len(stamps) * len(found.network.sensors) > _WORTH_COMPILING)
    ghi, sd = np.empty(len(stamps)), np.empty(len(stamps))
    for start in range(0, len(stamps), _BLOCK):
        rows = slice(start, start + _BLOCK)
        ghi[rows], sd[rows] = solver(stamps[rows], table[rows], air[rows])
        tell(0.85 + 0.15 * min((start + _BLOCK) / len(stamps), 1))
    names = list(power)
    shading = {names[column]: _shading(found.record, one) for column, one in found.network.sensors.items()}
    return GhiResult(stamps, ghi, 1.96 * sd, dict(zip(names, found.reports, strict=True)), shading)


def survey(
    site: Site,
    time: Floats,
    power: Floats,
    temp_air: Floats,
    *,
    method: Method = DEFAULT,
    progress: Progress | None = None,
) -> Survey:
    """Learn the arrays of `power` [row, array]. Times must rise, some minutes apart."""
    record, arrays = record_of(site, time, temp_air), power.shape[1]
    samples = min(max(_ALL_SAMPLES // arrays, _FEWEST_SAMPLES), _MOST_SAMPLES)
    identities = {}
    for column in range(arrays):
        identities[column] = identify(record, power[:, column], samples)
        if progress:
            progress(0.8 * (column + 1) / arrays)
    network = calibrate(record, power, identities, method)
    yields = neighbour_yields(record, power, identities, network)
    reports = tuple(
        ArrayReport(found.planes, not found.doubts, found.doubts + found.remarks, yields.get(column))
        for column, found in identities.items()
    )
    return Survey(record, identities, network, reports)


def _column(name: str, values: npt.ArrayLike, length: int | None) -> Floats:
    try:
        column = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if column.ndim != 1 or length not in (None, len(column)):
        raise InputError(f"{name} has the shape {column.shape}. Give one value for each time.")
    return column


def _shading(record: Record, sensor: Sensor) -> Shading:
    sun = record.scene.sun
    visited = np.unique(cell_of(record.site.latitude, sun)[sun.up > LOWEST_SUN])
    middle = centres(record.site.latitude)
    sunlit = np.frombuffer(sensor.sunlit, np.uint8)[visited] * MAP_UNIT
    return Shading(middle.azimuth[visited], middle.elevation[visited], np.maximum(1 - sunlit, 0.0))
