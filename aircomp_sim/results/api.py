"""`Results` and `load`."""

from __future__ import annotations  # which keeps the signatures short

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from aircomp_sim.core.errors import InputError, brief, counted
from aircomp_sim.core.text import Text
from aircomp_sim.host.atomic import output_file
from aircomp_sim.host.interrupts import held
from aircomp_sim.results import comparison, description, exports, labelled, summary, validation
from aircomp_sim.results.reader import LazyArray, Points, Receivers, ResultsReader
from aircomp_sim.scenario.stored import EarlierRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """A finished run. It keeps no file open, and reads large arrays only when they are indexed.

    Attributes:
        receivers: The names along the receiver axis.
        references: The same for the [references].
        sweep: For each swept key, its value at each point.
        scenario: The TOML text that repeats the run.
    """

    def __init__(self, reader: ResultsReader) -> None:
        self._reader = reader
        self.receivers: list[str] = list(reader.receivers)
        self.references: list[str] = list(reader.references)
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

    @cached_property
    def mse_reference(self) -> NDArray[Any]:
        """The same for the references, as [point, reference, block]."""
        return self._reader.whole_references()

    def keys(self) -> list[str]:
        """The paths of all arrays."""
        return self._reader.paths()

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    def _repr_html_(self) -> str:
        return description.overview(self._reader).html()

    def _earlier_run_(self) -> EarlierRun:
        """For `Scenario(results)`."""
        with held(), self._reader.open() as file:
            return EarlierRun.read(file, self._reader.label, self._reader.label)

    def __getitem__(self, path: str) -> LazyArray:
        """Any array by its HDF5 path, such as "points/0/channel"; index it to read a part."""
        return LazyArray(self._reader, path)

    def __contains__(self, path: str) -> bool:
        return self._reader.has(path)

    def __repr__(self) -> str:
        sizes = ", ".join(map(counted, self._reader.shape, ("point", "receiver", "block")))
        return f"<Results of {self._reader.name!r}: {sizes}>"

    def attributes(self, path: str = "/") -> dict[str, Any]:
        """The HDF5 attributes of a group, such as "points/0"."""
        if path not in self:
            raise KeyError(f"{path} is not in {self._reader.label}")
        return self._reader.attributes(path)

    def summary(self) -> list[dict[str, Any]]:
        """One row for each point and each receiver or reference."""
        return summary.summarise(self._reader)

    def to_pandas(self) -> Any:
        """The summary as a `pandas.DataFrame`."""
        return labelled.as_frame(self.summary())

    def validate(
        self, false_alarm_rate: float = validation.FALSE_ALARM_RATE
    ) -> validation.Validation:
        """Tests the empirical MSE against the analytic one."""
        return validation.validate(self._reader, false_alarm_rate)

    def compare(
        self, against: str = "digital", *, others: Sequence[Results] = ()
    ) -> list[dict[str, Any]]:
        """One row for each point and other receiver, paired with `against` block by block.

        `difference_db` is that receiver's empirical MSE over the one of `against`, so below zero
        it is ahead. `interval_db` is half the width of its 95% interval over fading, and
        `standing` says "ahead", "behind" or "not told apart".

        Args:
            against: A receiver or a reference. Or a sweep point, as "bits=4" or "point=0": each
                receiver is then held against itself there.
            others: Further results that saw the same channels. Each row then names its `file`.
        """
        return comparison.compare(self._with(others), against)

    def _with(self, others: Sequence[Results]) -> list[ResultsReader]:
        rest = list(others) if isinstance(others, Iterable) else [others]
        if not all(isinstance(each, Results) for each in rest):
            raise InputError(f"others = {brief(others)}: must be a list of Results, as load gives")
        return [each._reader for each in (self, *rest)]

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with a dimension for each swept key, then `receiver` and `block`.

        Keys that move together share the dimension of the first. The arrays [point, receiver,
        block] are its variables, and so are the other columns of `summary`, without `block`.
        """
        return labelled.to_xarray(self._reader)

    def info(self) -> str:
        """What was run, what is stored, and the main figures."""
        return Text(description.describe(self._reader))

    def plot(
        self,
        output: str | PathLike[str] | None = None,
        kind: str = "auto",
        *,
        x: str | None = None,
        point: Points = None,
        receiver: Receivers = None,
        block: int | None = None,
        others: Sequence[Results] = (),
        against: str | None = None,
        curves: str | None = None,
        panels: str | None = None,
        size: tuple[float, float] | str | None = None,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        colors: Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draws a figure in the Matplotlib style that is in force.

        Args:
            output: A .png, .pdf, .svg or .eps file for it. Without one, `plt.show()` shows it.
            kind: "mse", "difference", "throughput", "cdf", "frequency", "convergence", "rate",
                "cost", "power", "time", "timeline" or "data"; "auto" takes what suits the run.
            x: The swept key along the horizontal axis; by default the one with most values.
            point: Draws only this sweep point, or these. The last three kinds default to 0.
            receiver: Draws only this receiver, or these.
            block: Where those three start.
            others: Further results to draw in the same figure.
            against: What "difference" subtracts, as for `compare`; by default "digital".
            curves: A further swept key, each of whose values gets a curve. Any others get panels.
            panels: A further swept key, "receiver" or "file", each of whose values gets a panel.
                Any others get curves.
            size: The width and the height in inches.
            title: In place of the scenario's name; "" for none.
            labels: What to call receivers, files and swept keys, by their names.
            colors: Matplotlib colors, by the names of receivers.
            ax: The axes to draw on. A figure with several panels takes a list.
        """
        from aircomp_sim.results import plots  # Matplotlib is slow to import

        request = plots.Request(
            readers=self._with(others),
            x=x,
            point=point,
            receiver=receiver,
            block=block,
            against=against,
            curves=curves,
            panels=panels,
            size=plots.checked_size(size),
            title=title,
            labels=labels or {},
            colors=colors or {},
            axes=plots.checked_axes(ax),
        )
        return plots.plot(request, kind, None if output is None else self._other_file(output))

    def export(
        self,
        output: str | PathLike[str],
        *,
        point: Points = None,
        receiver: Receivers = None,
        block: int | None = None,
        per_block: bool = False,
        frequencies_hz: ArrayLike | None = None,
    ) -> None:
        """Writes a table, a file for MATLAB and Octave, or one recorded circuit.

        A .mat file gets all arrays of the chosen points and receivers, by default of all.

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
            if self._reader.is_copied_in(path):
                return
            raise InputError(f"{path} exists; force=True replaces it")
        with output_file(path) as file:
            file.writelines(self._reader.content())

    def _other_file(self, output: str | PathLike[str]) -> Path:
        path = Path(output)
        own = self._reader.where
        if not path.name or (isinstance(own, Path) and path.resolve() == own.resolve()):
            raise InputError(f"{path} must name a file, and not the results file itself")
        return path


def load(path: str | PathLike[str]) -> Results:
    """Opens a results file."""
    return Results(ResultsReader(Path(path)))
