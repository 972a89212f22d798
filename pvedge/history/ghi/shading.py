"""Maps of an array's shade over the sun's path."""

import numpy as np
import numpy.typing as npt

from pvedge.history.ghi.grid import gaussian_process
from pvedge.records.blocks import Floats

Cells = npt.NDArray[np.intp]

LENGTH = 8.0  #: degrees over which shade stays alike
#: The paper's threshold. It also keeps eq. 25 from dividing by zero.
LEAST_DOUBT = 0.06
SLIGHT = 0.1


def doubt_map(cell: Cells, power: Floats, clear_power: Floats) -> Floats:
    """How far the array stays under its clear-sky power in each cell, even at its best (eq. 24)."""
    # The floor keeps a dark reading from making the quotient boundless.
    short = clear_power / np.maximum(power, clear_power / 3) - 1
    cells, first, count = np.unique(np.sort(cell), return_index=True, return_counts=True)
    lowest = short[np.lexsort((short, cell))][first + count // 100]
    smooth = gaussian_process(
        cells, np.maximum(lowest, 0.0), np.full(len(cells), 0.2**2), sd=0.3, length=LENGTH
    )
    return np.maximum(smooth, LEAST_DOUBT)


def sunlit_map(cell: Cells, power: Floats, clear_power: Floats, direct_power: Floats, peak: float) -> Floats:
    """The share of direct light that reaches the array in each cell, from samples with the sun out.

    Shade takes the direct light only, so this share holds under any sky, where a share of the power would
    not. It may pass 1, since it also takes up what DISC gets wrong at that position of the sun.
    """
    direct = np.maximum(direct_power, 1e-4 * peak)
    change = np.clip((power - clear_power) / direct, -1.2, 0.6)
    variance = ((0.04 * clear_power) ** 2 + (0.01 * peak) ** 2) / direct**2
    rough = gaussian_process(cell, change, variance, sd=0.2, length=LENGTH)
    # A cloud that covered this array alone shows as a sample far from the rest.
    smooth = gaussian_process(cell, change, variance + (change - rough[cell]) ** 2, sd=0.2, length=LENGTH)
    # Haze and thin cloud leave slight marks that are not shade, and that would lift every estimate.
    return np.clip(1 + smooth * -np.expm1(-((smooth / SLIGHT) ** 2)), 0.0, 1.3)
