"""`Results` and `load`."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.atomic import output_file
from aircomp_sim.results import comparison, description, exports, summary, validation
from aircomp_sim.results.reader import LazyArray, ResultsReader

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """A finished run. It keeps no file open, and reads large arrays only when they are indexed.

    Attributes:
        receivers: The names along the receiver axis.
        sweep: For each swept key, its value at each point.
        scenario: The TOML text that repeats the run.
    """

    def __init__(self, reader: ResultsReader) -> None:
        self._reader = reader
        self.receivers: list[str] = list(reader.receivers)
        self.sweep: dict[str, NDArray[Any]] = dict(reader.sweep)
        self.scenario: str = reader.scenario

    @cached_property
    def mse_empirical(self) -> NDArray[Any]:
        """[point, receiver, block], summed over the streams; NaN for a block that was not run."""
        return self._reader.whole("mse_empirical")

    @cached_property
    def mse_analytic(self) -> NDArray[Any]:
        """The same from the formula."""
        return self._reader.whole("mse_analytic")

    def __getitem__(self, path: str) -> LazyArray:
        """Any array by its HDF5 path, such as "points/0/channel"; index it to read a part."""
        return LazyArray(self._reader, path)

    def __contains__(self, path: str) -> bool:
        return self._reader.has(path)

    def __repr__(self) -> str:
        points, receivers, blocks = self._reader.shape
        sizes = f"{points} points, {receivers} receivers, {blocks} blocks"
        return f"<Results of {self._reader.name!r}: {sizes}>"

    def attributes(self, path: str = "/") -> dict[str, Any]:
        """The HDF5 attributes of a group, such as "points/0"."""
        if path not in self:
            raise KeyError(f"{path} is not in {self._reader.label}")
        return self._reader.attributes(path)

    def summary(self) -> list[dict[str, Any]]:
        """One row for each point and receiver, ready for `pandas.DataFrame`."""
        return summary.summarise(self._reader)

    def validate(
        self, false_alarm_rate: float = validation.FALSE_ALARM_RATE
    ) -> validation.Validation:
        """Tests the empirical MSE against the analytic one."""
        return validation.validate(self._reader, false_alarm_rate)

    def compare(self, against: str = "digital") -> list[dict[str, Any]]:
        """One row for each point and other receiver, paired with `against` block by block.

        `difference_db` is that receiver's empirical MSE over the one of `against`, so below zero
        it is ahead. `interval_db` is half the width of its 95% interval over fading.
        """
        return comparison.compare(self._reader, against)

    def info(self) -> str:
        """What was run, what is stored, and the main figures."""
        return description.describe(self._reader)

    def plot(
        self,
        output: str | PathLike[str] | None = None,
        kind: str = "auto",
        *,
        x: str | None = None,
        point: int | None = None,
        receiver: str | None = None,
        block: int | None = None,
    ) -> "Figure":
        """Draws a figure, and saves it if `output` names a .png, .pdf or .svg file.

        Args:
            output: Where to save it.
            kind: "mse", "throughput", "rate", "cost", "frequency", "convergence", "time" or
                "timeline"; "auto" takes the one that suits the run.
            x: The swept key along the horizontal axis; by default the one with most values.
            point: Draws only this sweep point. "time" and "timeline" show point 0 by default.
            receiver: Draws only this receiver.
            block: Where "time" and "timeline" start.
        """
        from aircomp_sim.results import plots  # Matplotlib is slow to import

        path = None if output is None else self._other_file(output)
        return plots.plot(plots.Request(self._reader, x, point, receiver, block), kind, path)

    def export(
        self,
        output: str | PathLike[str],
        *,
        point: int | None = None,
        receiver: str | None = None,
        block: int | None = None,
        per_block: bool = False,
        frequencies_hz: ArrayLike | None = None,
    ) -> None:
        """Writes a table, or one recorded circuit.

        A .csv file gets a row for each point and receiver, or with `per_block` for each block too.
        With `block`, it gets that circuit's components. A .sNp file gets Touchstone and a .cir
        file a SPICE subcircuit, of point 0 and block 0 by default. Touchstone holds the carrier,
        or the given `frequencies_hz` with the parts as they were tuned for the carrier.
        """
        path = self._other_file(output)
        exports.export(self._reader, path, point, receiver, block, per_block, frequencies_hz)

    def save(self, output: str | PathLike[str], force: bool = False) -> None:
        """Writes the results as an HDF5 file, which replaces another only with `force`."""
        path = self._other_file(output)
        if path.exists() and not force:
            raise InputError(f"{path} exists; force=True replaces it")
        with output_file(path) as file:
            file.writelines(self._reader.content())

    def _other_file(self, output: str | PathLike[str]) -> Path:
        path, own = Path(output), self._reader.where
        if not path.name or (isinstance(own, Path) and path.resolve() == own.resolve()):
            raise InputError(f"{path} must name a file, and not the results file itself")
        return path


def load(path: str | PathLike[str]) -> Results:
    """Opens a results file."""
    return Results(ResultsReader(Path(path)))
