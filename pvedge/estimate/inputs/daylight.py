"""The sun and each array's fitted clear sky, tabulated a day at a time."""

import math

from pvedge.estimate.inputs.spec import CLEAR_FLOOR, Reading
from pvedge.kernels import kernel
from pvedge.physics.day_sky import NODE_STEP, NODES_A_DAY
from pvedge.records.blocks import Floats

#: A table is [array, node, column]. The columns are the `Reading` fields of the same names.
ELEVATION, LOG_CLEAR, CLEAR_SPREAD, SHADE, SHADED = range(COLUMNS := 5)


@kernel
def look_up(table: Floats, array: int, offset: float, usual_air: float, reading: Reading) -> None:
    """Fill in the values at `offset` seconds into the table's day."""
    node = min(int(offset / NODE_STEP), NODES_A_DAY - 1)
    past = offset / NODE_STEP - node
    reading.elevation, reading.usual_air = _between(table, array, node, past, ELEVATION), usual_air
    reading.log_clear = _between(table, array, node, past, LOG_CLEAR)
    reading.clear = max(math.exp(reading.log_clear) - CLEAR_FLOOR, 0.0)
    reading.clear_spread = _between(table, array, node, past, CLEAR_SPREAD)
    reading.shade, reading.shaded = float(table[array, node, SHADE]), float(table[array, node, SHADED])


@kernel
def _between(table: Floats, array: int, node: int, past: float, column: int) -> float:
    before = float(table[array, node, column])
    return before + past * (float(table[array, node + 1, column]) - before)
