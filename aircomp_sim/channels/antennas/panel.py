"""The places of an array's elements, and the plane waves that they see."""

from dataclasses import dataclass
from math import prod

import numpy as np

from aircomp_sim.core.arrays import Complex, Real


def _phases(count: int, turns: Real) -> Complex:
    """exp(2πj turns · index) as [..., index], from one exponential for each of turns [...]."""
    powers = np.empty((count, *turns.shape), complex)
    powers[0] = 1
    step = np.exp(2j * np.pi * turns)
    done = 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], step, out=powers[done : done + more])
        step = step * step
        done = done + more
    return np.moveaxis(powers, 0, -1)


@dataclass(frozen=True)
class Panel:
    """A grid in the y-z plane. By default the index rises with y along a row, and then with z.

    Attributes:
        vertical, horizontal: The spacings in wavelengths.
        by_columns: Whether the index rises with z first, and then with y.
    """

    rows: int
    columns: int
    vertical: float = 0.5
    horizontal: float = 0.5
    by_columns: bool = False

    @property
    def spacings(self) -> list[float]:
        """Those that have a neighbour at their end."""
        return [self.vertical] * (self.rows > 1) + [self.horizontal] * (self.columns > 1)

    def steps(self) -> tuple[Real, Real]:
        """Returns how many rows and how many columns lie between two antennas [·, ·]."""
        shape = self.rows, self.columns
        row, column = np.unravel_index(range(prod(shape)), shape, "F" if self.by_columns else "C")
        return np.abs(row[:, None] - row), np.abs(column[:, None] - column)

    def separations(self) -> tuple[Real, Real]:
        """Returns the same in wavelengths."""
        rows, columns = self.steps()
        return rows * self.vertical, columns * self.horizontal

    def phases(self, across: Real, up: Real) -> Complex:
        """Returns [..., antenna], for a wave from where the unit vector has this y and this z."""
        in_row = _phases(self.columns, self.horizontal * across)
        if self.rows == 1:
            return in_row
        in_column = _phases(self.rows, self.vertical * up)
        slow, fast = (in_row, in_column) if self.by_columns else (in_column, in_row)
        return (slow[..., None] * fast[..., None, :]).reshape(*across.shape, -1)
