"""The power that the history methods are given."""

import numpy as np

from pvedge.config.site import Config
from pvedge.engine import Engine, worth_compiling
from pvedge.estimate.screening import MOST_OF_RATING
from pvedge.estimate.trust import trusted_power
from pvedge.records.blocks import Floats, Samples
from pvedge.records.glossary import INPUT


def available_power(config: Config, samples: Samples) -> Floats:
    """Available power [row, array]. NaN where an array was held back and the estimate is too uncertain."""
    v_dc, i_dc, p_dc, p_ac, limited = (
        samples.values[:, :, INPUT[name]] for name in ("v_dc", "i_dc", "p_dc", "p_ac", "limited")
    )
    has_module = [array.module is not None for array in config.arrays]
    has_limit = any(getattr(part, "ac_limit", None) for part in (*config.arrays, *config.sources.values()))
    if has_limit or np.isfinite(v_dc[:, has_module]).any():
        engine = Engine(config, compile=worth_compiling(limited.size), forecasts=False)
        return trusted_power(engine.step(samples).arrays)
    direct = np.where(np.isfinite(p_dc), p_dc, v_dc * i_dc)
    power = np.where(np.isfinite(direct).any(axis=0), direct, p_ac)
    most = [MOST_OF_RATING * (array.rated_power or np.inf) for array in config.arrays]
    return np.where((limited > 0.5) | (power > most), np.nan, power)
