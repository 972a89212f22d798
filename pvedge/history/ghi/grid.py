"""A grid over the sun's yearly path, in hour angle and declination.

The paper's grid is in azimuth and zenith. This one is half the size, the same at every latitude, and does
not tear where a tropical sun passes overhead.
"""

import math

import numpy as np
import numpy.typing as npt

from pvedge.kernels import kernel
from pvedge.physics.sun import Sun
from pvedge.records.blocks import Floats

STEP = 2.0  #: degrees
DECLINATIONS, HOURS = 24, 180
CELLS = DECLINATIONS * HOURS
LOWEST = -DECLINATIONS * STEP / 2


def cell_of(latitude: float, sun: Sun) -> npt.NDArray[np.intp]:
    """The number of the cell that holds each position of the sun."""
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    declination = np.degrees(np.arcsin(np.clip(sun.up * sine + sun.north * cosine, -1, 1)))
    hour = np.degrees(np.arctan2(-sun.east, sun.up * cosine - sun.north * sine))
    row = np.clip((declination - LOWEST) // STEP, 0, DECLINATIONS - 1)
    cell: npt.NDArray[np.intp] = (row * HOURS + (hour + 180) // STEP % HOURS).astype(np.intp)
    return cell


@kernel
def cell_at(latitude: float, east: float, north: float, up: float) -> int:
    """`cell_of` for one position."""
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    declination = math.degrees(math.asin(min(max(up * sine + north * cosine, -1.0), 1.0)))
    hour = math.degrees(math.atan2(-east, up * cosine - north * sine))
    row = min(max(int((declination - LOWEST) // STEP), 0), DECLINATIONS - 1)
    return row * HOURS + int((hour + 180) // STEP) % HOURS


def centres(latitude: float) -> Sun:
    """The sun's direction at the middle of each cell."""
    row, column = np.divmod(np.arange(CELLS), HOURS)
    declination, hour = np.radians(LOWEST + (row + 0.5) * STEP), np.radians((column + 0.5) * STEP - 180)
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour)
    east = -np.cos(declination) * np.sin(hour)
    return Sun(east, polar * cosine - meridian * sine, polar * sine + meridian * cosine, np.ones(CELLS))


def gaussian_process(
    cell: npt.NDArray[np.intp], values: Floats, variance: Floats, *, sd: float, length: float
) -> Floats:
    """The posterior mean in every cell of a zero-mean process, given noisy `values` in some of them.

    The kernel is a product of exponentials of `length` degrees, which follows the edge of a shadow better
    than a bell does. It factors along the grid's axes, so conjugate gradients solve the exact system in
    milliseconds.
    """
    across, along = (
        np.exp(-STEP / length * np.abs(np.subtract.outer(np.arange(size), np.arange(size))))
        for size in (DECLINATIONS, HOURS)
    )

    def covary(field: Floats) -> Floats:
        return sd**2 * (across @ field.reshape(DECLINATIONS, HOURS) @ along).ravel()

    # With R the root of each cell's precision: the mean is K R (I + R K R)⁻¹ R y.
    precision = np.bincount(cell, 1 / variance, CELLS)
    root = np.sqrt(precision)
    left = np.bincount(cell, values / variance, CELLS) / np.maximum(root, 1e-30)
    diagonal = 1 + sd**2 * precision
    solution, direction = np.zeros(CELLS), left / diagonal
    size = first = left @ direction
    for _ in range(200):
        if size <= 1e-7 * first:
            break
        image = direction + root * covary(root * direction)
        step = size / (direction @ image)
        solution, left = solution + step * direction, left - step * image
        size, before = left @ (left / diagonal), size
        direction = left / diagonal + size / before * direction
    return covary(root * solution)
