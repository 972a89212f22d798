"""The functions that `pvedge` offers to analysts, on pandas objects."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from pvedge.config.convert import convert
from pvedge.config.inverters import inverter_of, wired_by_columns
from pvedge.config.loading import open_site, site_from
from pvedge.config.site import Config, Datasheet
from pvedge.engine import Engine, EstimatorName, worth_compiling
from pvedge.errors import InputError, suggest
from pvedge.hindsight import check_estimator, in_hindsight
from pvedge.physics.diode import T_REFERENCE, band_gap
from pvedge.physics.plant import module_of
from pvedge.records.blocks import Floats, Samples
from pvedge.records.glossary import ARRAY_FIELDS, TEXT_FIELDS, USER_INPUTS, gives_power

#: The path of a site file, or the same keys as dictionaries and lists.
SiteLike = str | os.PathLike[str] | Mapping[str, Any]
#: A DataFrame with a time index, or columns by name with `time` among them.
TableLike = pd.DataFrame | Mapping[str, Any]


@dataclass(frozen=True)
class BaselineFit:
    p_clear: "pd.Series[float]"  #: W
    degradation: dict[str, float] | None  #: `rate`, `low` and `high` in % a year, negative for a loss
    too_little_data: str | None  #: why there is no degradation, or no baseline at all
    clear_days: tuple[date, ...]


@dataclass(frozen=True)
class GhiEstimate:
    ghi: "pd.Series[float]"  #: W/m²
    planes: pd.DataFrame  #: a row for each plane found
    notes: dict[str, tuple[str, ...]]  #: by array: what the data could not settle


def fit_module(module: str | Mapping[str, float | str]) -> dict[str, float]:
    """The five parameters of a module in the CEC table, or of a datasheet with the site file's keys.

    The result is named for `pvlib.pvsystem.calcparams_desoto(irradiance, temp_cell, **result)`.
    """
    if not isinstance(module, str | Mapping):
        raise _wrong_type("module", module, "a name in the CEC table, or a dictionary of datasheet values")
    fitted = module_of(module if isinstance(module, str) else convert(dict(module), Datasheet, Path()))
    gap = band_gap(T_REFERENCE)
    return {
        "alpha_sc": fitted.alpha_sc,
        "a_ref": fitted.thermal_voltage,
        "I_L_ref": fitted.photocurrent,
        "I_o_ref": fitted.saturation_current,
        "R_sh_ref": 1 / fitted.shunt_conductance,
        "R_s": fitted.series_resistance,
        "EgRef": fitted.gap_scale * gap,
        "dEgdT": (band_gap(T_REFERENCE + 0.5) - band_gap(T_REFERENCE - 0.5)) / gap,
    }


def reconstruct(
    site: SiteLike, data: TableLike, *, estimator: EstimatorName = "learning", hindsight: bool = False
) -> pd.DataFrame:
    """Available power, as `pvedge replay` gives it: a row for each sample and array, in time order.

    Columns of `data` are named `input` or `ARRAY.input`; others are ignored. Times need a zone.
    With several arrays, a plain `p_ac` is the whole converter's, and is not counted as any array's power.
    With `hindsight`, each moment is estimated from later samples too.
    """
    if estimator not in get_args(EstimatorName):
        raise InputError(
            f"'{estimator}' is not an estimator. {suggest(str(estimator), get_args(EstimatorName))}"
        )
    if hindsight:
        check_estimator(estimator)
    frame = _frame("data", data)
    with _opened(site) as config:
        names = [array.name for array in config.arrays]
        columns = _columns(frame, config)
        inputs = [{name: _numbers(frame, column) for name, column in own.items()} for own in columns]
        samples, wired = Samples.of(_seconds(frame), inputs), wired_by_columns(config, columns)
        fast = worth_compiling(len(samples) * len(names))
        if hindsight and len(samples):
            arrays = np.concatenate([day.arrays for _, day in in_hindsight(wired, [samples], compile=fast)])
        else:
            arrays = Engine(wired, estimator=estimator, compile=fast, forecasts=False).step(samples).arrays
    table = pd.DataFrame(arrays.reshape(-1, len(ARRAY_FIELDS)), frame.index.repeat(len(names)), ARRAY_FIELDS)
    for name, text in TEXT_FIELDS.items():
        table[name] = table[name].map({number: text(int(number)) for number in table[name].dropna().unique()})
    table.insert(0, "array", np.tile(names, len(samples)))
    return table


def fit_baseline(site: SiteLike, power: "pd.Series[float]") -> BaselineFit:
    """The clear-sky baseline and degradation of one array, from its power in W with a time index."""
    from pvedge.history.baseline import fit

    frame = _column("power", power)
    with _opened(site) as config:
        found = fit.fit_baseline(_seconds(frame), _numbers(frame, "power"), config.site)
    rate = found.degradation
    return BaselineFit(
        pd.Series(found.p_clear, frame.index, name="p_clear"),
        {"rate": rate.rate, "low": rate.low, "high": rate.high} if rate else None,
        found.too_little_data,
        found.clear_days,
    )


def estimate_ghi(site: SiteLike, power: TableLike, temp_air: "pd.Series[float] | None" = None) -> GhiEstimate:
    """Global horizontal irradiance and each array's planes, from a column of power in W for each array."""
    from pvedge.history.ghi.survey import ghi_from_power

    frame = _frame("power", power)
    air = (
        None if temp_air is None else _numbers(_column("temp_air", temp_air).reindex(frame.index), "temp_air")
    )
    with _opened(site) as config:
        columns = {str(name): _numbers(frame, name) for name in frame.columns}
        found = ghi_from_power(config.site, _seconds(frame), columns, air)
    planes = [
        (name, plane.tilt, plane.azimuth, plane.rated_power, plane.margin, report.settled)
        for name, report in found.arrays.items()
        for plane in report.planes
    ]
    return GhiEstimate(
        pd.Series(found.ghi, frame.index, name="ghi"),
        pd.DataFrame(planes, columns=["array", "tilt", "azimuth", "rated_power", "margin", "settled"]),
        {name: report.notes for name, report in found.arrays.items()},
    )


@contextmanager
def _opened(site: SiteLike) -> Iterator[Config]:
    if isinstance(site, Mapping):
        yield site_from({"arrays": [{"name": "array"}], **site}, Path.cwd())
    elif isinstance(site, str | os.PathLike):
        with open_site(Path(site)) as config:
            yield config
    else:
        raise _wrong_type("site", site, "the path of a site file, or its keys in a dictionary")


def _wrong_type(name: str, given: object, wanted: str) -> InputError:
    return InputError(f"`{name}` cannot be of type {type(given).__name__}. Give {wanted}.")


def _column(name: str, series: object) -> pd.DataFrame:
    """As `_frame`, with one column called `name`."""
    if not isinstance(series, pd.Series):
        raise _wrong_type(
            name, series, "a pandas Series with a time index, such as one column of a DataFrame"
        )
    return _frame(name, series.to_frame(name))


def _frame(name: str, data: TableLike) -> pd.DataFrame:
    """The table in time order, with a zoned time index."""
    if not isinstance(data, pd.DataFrame | pd.Series | Mapping):
        raise _wrong_type(name, data, "a DataFrame with a time index, or a dictionary of columns with `time`")
    try:
        frame = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The columns do not make a table ({error}). Give one value for each time."
        ) from None
    if "time" in frame:
        frame = frame.set_index("time")
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        raise InputError("Times need a zone. Use pandas.to_datetime(..., utc=True) or .tz_localize(ZONE).")
    if index.hasnans or index.has_duplicates or frame.columns.has_duplicates:
        raise InputError("A time is missing, or a time or a column is repeated. Drop or merge those.")
    return frame.sort_index().rename_axis("time")


def _seconds(frame: pd.DataFrame) -> Floats:
    return pd.DatetimeIndex(frame.index).tz_convert(None).to_numpy("datetime64[ms]").astype(np.int64) / 1000


def _numbers(frame: pd.DataFrame, column: str) -> Floats:
    try:
        return frame[column].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"Column {column} holds text. Convert it with pandas.to_numeric.") from None


def _columns(frame: pd.DataFrame, config: Config) -> list[dict[str, str]]:
    """Each array's columns. A power that several arrays would take is their total, so it is none's own."""
    common = {name: name for name in USER_INPUTS if name in frame}
    own = [
        {name: key for name in USER_INPUTS if (key := f"{array.name}.{name}") in frame}
        for array in config.arrays
    ]
    for name in common.keys() & {"p_dc", "p_ac"}:
        if sum(name not in columns for columns in own) > 1:
            total = common.pop(name)
            if name == "p_ac" and len(set(map(inverter_of, config.arrays))) == 1:
                common["converter_p_ac"] = total
    for array, columns in zip(config.arrays, own, strict=True):
        if not gives_power(common | columns):
            start = f"{array.name}." if len(own) > 1 else ""
            raise InputError(
                f"No column gives the power of array {array.name}. "
                f"Add {start}v_dc and {start}i_dc, or {start}p_dc, or {start}p_ac."
            )
    return [common | columns for columns in own]
