"""The power that the history methods are given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvedge.batch.account import EnergyAccount, dc_power
from pvedge.config.site import Config
from pvedge.engine import Engine, worth_compiling
from pvedge.estimate.trust import MOST_OF_RATING, trusted_power
from pvedge.physics.plant import plants_of
from pvedge.records.blocks import Floats
from pvedge.records.glossary import ARRAY, Quality
from pvedge.sources.files import Recording


@dataclass(frozen=True, slots=True)
class Powers:
    time: Floats  #: [row]
    available: Floats  #: [row, array]; NaN where an array was held back and the estimate is too uncertain
    temp_air: Floats  #: [row]
    account: EnergyAccount


def available_power(
    config: Config, recording: Recording, progress: Callable[[float], None] | None = None
) -> Powers:
    """A block at a time, since years of whole samples would outweigh the methods themselves.

    The engine runs only where it has something to reconstruct. Otherwise the readings go nearly as they are:
    the history methods see the whole record, so they find stuck readings and outages better than the engine's
    screening can, and report them. For the same reason an array with DC anywhere is DC throughout, where the
    engine, which cannot look ahead, takes AC until the first DC reading.
    """
    has_voltage = has_dc = np.zeros(len(config.arrays), dtype=bool)
    has_air = False
    for samples in recording:
        has_air = has_air or bool(np.isfinite(samples.column("temp_air")).any())
        has_voltage = has_voltage | np.isfinite(samples.column("v_dc")).any(axis=0)
        has_dc = has_dc | np.isfinite(dc_power(samples)).any(axis=0)
    has_limit = any(getattr(part, "ac_limit", None) for part in (*config.arrays, *config.sources.values()))
    engine = None
    if has_limit or (has_voltage & has_dc).any():
        fast = worth_compiling(recording.rows * len(has_dc))
        engine = Engine(recording.config, compile=fast, forecasts=False)
    most = [MOST_OF_RATING * (plant.rated_power or np.inf) for plant in plants_of(config)]

    air = np.empty(recording.rows) if has_air else np.broadcast_to(np.nan, recording.rows)
    powers = Powers(
        np.empty(recording.rows), np.empty((recording.rows, len(has_dc))), air, EnergyAccount(recording)
    )
    rows = slice(0, 0)
    for samples in recording:
        rows = slice(rows.stop, rows.stop + len(samples))
        powers.time[rows] = samples.time
        if has_air:
            air[rows] = samples.temp_air()
        if engine:
            arrays = engine.step(samples).arrays
            kept, quality = trusted_power(arrays), arrays[:, :, ARRAY["quality"]]
        else:
            power = np.where(has_dc, dc_power(samples), samples.column("p_ac"))
            quality = np.where(power > most, float(Quality.IMPOSSIBLE), 0.0)
            kept = np.where((samples.column("limited") > 0.5) | (quality > 0), np.nan, power)
        powers.available[rows] = kept
        powers.account.add_kept(samples, kept, quality)
        if progress:
            progress(rows.stop / recording.rows)
    return powers
