"""The geometry of a uniform planar array, and its steering vectors."""

from dataclasses import dataclass
from math import prod

import numpy as np

from aircomp_sim.core.arrays import Complex, Real


def _linear_steering_vectors(count: int, cycles: Real) -> Complex:
    """Returns exp(2πj · cycles · n) `[..., n]` for the elements n = 0 to `count` − 1 of a line.

    `cycles` `[...]` is the phase step from one element to the next. To save time, only one
    exponential is computed for each phase step, and its powers follow by repeated doubling.
    """
    vectors = np.empty((count, *cycles.shape), complex)
    vectors[0] = 1
    step = np.exp(2j * np.pi * cycles)
    filled = 1
    while filled < count:
        added = min(filled, count - filled)
        np.multiply(vectors[:added], step, out=vectors[filled : filled + added])
        step = step * step
        filled += added
    return np.moveaxis(vectors, 0, -1)


@dataclass(frozen=True)
class Panel:
    """A uniform planar array in the y-z plane, where y is horizontal and z points up.

    Attributes:
        rows: The number of rows of antennas.
        columns: The number of columns.
        vertical: The spacing of the rows, in wavelengths.
        horizontal: The spacing of the columns, in wavelengths.
        by_columns: If False, the antennas' index rises with y along a row, and then from row to
            row. If True, it rises with z along a column, and then from column to column.
    """

    rows: int
    columns: int
    vertical: float = 0.5
    horizontal: float = 0.5
    by_columns: bool = False

    @property
    def spacings(self) -> list[float]:
        """The spacing in each direction in which the panel has more than one antenna."""
        directions = (self.rows, self.vertical), (self.columns, self.horizontal)
        return [spacing for antennas, spacing in directions if antennas > 1]

    def index_separations(self) -> tuple[Real, Real]:
        """Returns how many rows and how many columns apart antennas are, `[antenna, antenna]`."""
        shape = self.rows, self.columns
        row, column = np.unravel_index(range(prod(shape)), shape, "F" if self.by_columns else "C")
        return np.abs(row[:, None] - row), np.abs(column[:, None] - column)

    def separations(self) -> tuple[Real, Real]:
        """Returns the vertical and the horizontal distances `[antenna, antenna]` in wavelengths."""
        rows_apart, columns_apart = self.index_separations()
        return rows_apart * self.vertical, columns_apart * self.horizontal

    def steering_vectors(self, direction_y: Real, direction_z: Real) -> Complex:
        """Returns the response `[..., antenna]` of isotropic elements to plane waves.

        The element at (y, z), in wavelengths, has the phase +2π (y direction_y + z direction_z).

        Args:
            direction_y: `[...]`, the y component of the unit vector towards each wave's source,
                which is sin(zenith) sin(azimuth).
            direction_z: `[...]`, the z component of that vector, which is cos(zenith).
        """
        along_row = _linear_steering_vectors(self.columns, self.horizontal * direction_y)
        if self.rows == 1:
            return along_row
        along_column = _linear_steering_vectors(self.rows, self.vertical * direction_z)
        outer, inner = (along_row, along_column) if self.by_columns else (along_column, along_row)
        return (outer[..., None] * inner[..., None, :]).reshape(*direction_y.shape, -1)
