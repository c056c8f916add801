"""The public interface to a finished run: the class `Results`, and `load`, which opens a file."""

from __future__ import annotations  # which keeps the signatures short

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from aircomp_sim.core.errors import InputError, format_count, short_repr
from aircomp_sim.core.text import Text
from aircomp_sim.host.atomic import output_file
from aircomp_sim.host.interrupts import defer_signals
from aircomp_sim.results import (
    choice,
    comparison,
    description,
    exports,
    labelled,
    summary,
    validation,
)
from aircomp_sim.results.overrides import Overrides, with_overrides
from aircomp_sim.results.reader import LazyArray, Points, Receivers, ResultsReader
from aircomp_sim.scenario.stored import EarlierRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """The results of a finished run, as `simulate` and `load` return them.

    The main arrays have the axes `[point, receiver, block]`: the sweep point, the receiver and the
    coherence block. Their MSEs are linear and summed over the L streams, whereas tables and plots
    show MSE / L in dB. The object keeps no file open, and reads a large array only when you index
    it. If the file has changed since it was loaded, a read raises `InputError`.

    Attributes:
        receivers: The names along the receiver axis.
        references: The names of the scenario's references. These are baseline schemes whose MSE is
            computed and not simulated.
        sweep: For each swept key, its values as an array `[point]`.
        scenario: The scenario as TOML text, which repeats the run.

    Examples:
        >>> import aircomp_sim as ac
        >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
        >>> scenario = {"seed": 1, "system": system, "run": {"blocks": 4}}
        >>> scenario["sweep"] = {"system.snr_db": [0, 10]}
        >>> results = ac.simulate(scenario, workers=1)
        >>> results.receivers
        ['milac']
        >>> results.sweep["system.snr_db"].tolist()
        [0.0, 10.0]
        >>> results.mse_empirical.shape
        (2, 1, 4)
    """

    def __init__(self, reader: ResultsReader) -> None:
        self._reader = reader
        self.receivers: list[str] = list(reader.receivers)
        self.references: list[str] = list(reader.references)
        self.sweep: dict[str, NDArray[Any]] = dict(reader.sweep)
        self.scenario: str = reader.scenario

    @cached_property
    def mse_empirical(self) -> NDArray[Any]:
        """The simulated MSE, `[point, receiver, block]`: the mean of ‖ŝ - s‖² over the data slots.

        It is linear and summed over the streams. It is NaN for a block that had no data or was not
        run.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> ac.simulate(scenario, workers=1).mse_empirical.shape
            (1, 1, 4)
        """
        return self._reader.root_array("mse_empirical")

    @cached_property
    def mse_analytic(self) -> NDArray[Any]:
        """The MSE that the model predicts for each block, `[point, receiver, block]`.

        It is computed for the true channel and the design in force. On an ideal link it is equation
        (9) of the paper. Like `mse_empirical`, it is linear and summed over the streams, and NaN
        for a block that had no data or was not run.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> bool(0.7 < results.mse_empirical.mean() / results.mse_analytic.mean() < 1.3)
            True
        """
        return self._reader.root_array("mse_analytic")

    @cached_property
    def mse_reference(self) -> NDArray[Any]:
        """The analytic MSE of the references, `[point, reference, block]`.

        It is linear and summed over the streams, and NaN for a block that was not run. Without
        references, the second axis has the length 0.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> scenario["references"] = {"analog_tdma": {}}
            >>> ac.simulate(scenario, workers=1).mse_reference.shape
            (1, 1, 4)
        """
        return self._reader.reference_array()

    def keys(self) -> list[str]:
        """Returns the HDF5 paths of all stored arrays. Each can be read as `results[path]`.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> "points/0/receivers/milac/squared_error" in results.keys()
            True
        """
        return self._reader.paths()

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    def _repr_html_(self) -> str:
        return description.overview(self._reader).html()

    def _earlier_run_(self) -> EarlierRun:
        """Returns what `Scenario(results)` needs in order to repeat this run."""
        with defer_signals(), self._reader.open() as file:
            return EarlierRun.read(file, self._reader.label, self._reader.label)

    def __getitem__(self, path: str) -> LazyArray:
        """Returns a stored array, without reading it yet.

        Args:
            path: The array's HDF5 path, such as "points/0/channel". `keys` lists them all.

        Returns:
            An object with the attributes `shape`, `dtype` and `axes`. Index it to read a part, or
            pass it to `numpy.asarray` to read all of it.

        Raises:
            KeyError: If there is no such array. Most large arrays are stored only if the scenario's
                table `[record]` asks for them.
            TypeError: If `path` is not text.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> errors = results["points/0/receivers/milac/squared_error"]
            >>> list(errors.axes)
            ['block', 'slot']
            >>> errors[0, :10].shape
            (10,)
        """
        return LazyArray(self._reader, path)

    def __contains__(self, path: str) -> bool:
        """Tells whether the results have an array or a group at an HDF5 path."""
        return self._reader.has(path)

    def __repr__(self) -> str:
        sizes = ", ".join(map(format_count, self._reader.shape, ("point", "receiver", "block")))
        return f"<Results of {self._reader.name!r}: {sizes}>"

    def attributes(self, path: str = "/") -> dict[str, Any]:
        """Returns the HDF5 attributes of a group, by their names.

        Args:
            path: The group's HDF5 path, such as "points/0" or "points/0/receivers/milac". The
                default is the file's root.

        Raises:
            KeyError: If there is nothing at that path.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> results.attributes("points/0")["devices"]
            3
        """
        if path not in self:
            raise KeyError(f"{path} is not in {self._reader.label}")
        return self._reader.attributes(path)

    def summary(self, *, overrides: Overrides = None) -> list[dict[str, Any]]:
        """Returns one row of averages for each sweep point and each receiver or reference.

        Each row is a dict. Its main columns are below, and docs/results.md lists the others.

        | Column | Meaning |
        | --- | --- |
        | `point`, each swept key, `receiver` | The row's sweep point and receiver |
        | `mse_empirical`, `mse_analytic` | The MSE over all data slots, summed over the streams |
        | `mse_expected` | The MSE that the controller expected from its channel estimates |
        | `empirical_per_stream_db`, `analytic_per_stream_db` | MSE / L, in dB |
        | `nmse_db` | The empirical MSE over that of an estimate of zero, in dB |
        | `interval_db` | Half the width of the mean's 95% confidence interval over fading, in dB |
        | `data_share`, `pilot_share`, `sleep_share` | The shares of all time slots |
        | `aggregations_per_second` | The rate on all subcarriers together |

        Args:
            overrides: Other values for keys of `[consumption]`, as in
                `{"consumption.chain_mw": 20}`. The power consumption is computed anew for them,
                without a new run, and each key becomes a column. The file stays as it is.

        Raises:
            InputError: If an override is invalid, or if the run did not store what it needs.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> (row,) = ac.simulate(scenario, workers=1).summary()
            >>> row["receiver"], row["blocks"], row["data_share"]
            ('milac', 4, 1.0)
        """
        return summary.summarise(with_overrides(self._reader, overrides))

    def to_pandas(self, *, overrides: Overrides = None) -> Any:
        """Returns the rows of `summary` as a `pandas.DataFrame`.

        Args:
            overrides: Other values for keys of `[consumption]`, as for `summary`.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> results.to_pandas()["receiver"].tolist()
            ['milac']
        """
        return labelled.to_data_frame(self.summary(overrides=overrides))

    def validate(
        self, false_alarm_rate: float = validation.FALSE_ALARM_RATE
    ) -> validation.Validation:
        """Tests whether the empirical MSE agrees with the analytic MSE, in every row.

        The test needs no tolerance, because the model also predicts how much the empirical MSE
        scatters. It checks the simulation, and does not say whether a receiver is good.

        Args:
            false_alarm_rate: The largest probability that a correct run fails, over all of its rows
                together.

        Returns:
            The verdicts with their notes. The object is true if the run passed.

        Raises:
            InputError: If `false_alarm_rate` is not between 0 and 1.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> ac.simulate(scenario, workers=1).validate()
            Validation(passed=True, false_alarm_rate=0.0001)
        """
        return validation.validate(self._reader, false_alarm_rate)

    def compare(
        self, against: str = "digital", *, others: Sequence[Results] = ()
    ) -> list[dict[str, Any]]:
        """Compares the empirical MSE of each receiver with that of a baseline, block by block.

        Both saw the same channels, so their difference is known better than their separate
        confidence intervals suggest. An `InputWarning` names any points that are left out, and any
        other keys in which two files differ.

        Args:
            against: The baseline. It is the name of a receiver or a reference, or else a sweep
                point such as "bits=4" or "point=0". With a sweep point, each receiver is compared
                with itself at that point.
            others: Further results that saw the same channels. Each row then names its `file`.

        Returns:
            One dict for each sweep point and each receiver other than the baseline. Its
            `difference_db` is the MSE per stream minus the baseline's, in dB, so a negative value
            is better. `interval_db` is half the width of the 95% confidence interval over fading.
            `standing` is "ahead", "behind", "not told apart", or "-" if there is no interval.
            `against_point` is the baseline's point, and `blocks` counts the blocks that both have.

        Raises:
            InputError: If `against` is unknown, if the two sides saw different channels, or if
                there is nothing to compare.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> scenario["receivers"] = {"milac": {"gain": "auto"}, "digital": {}}
            >>> (row,) = ac.simulate(scenario, workers=1).compare("digital")
            >>> row["receiver"], row["standing"]
            ('milac', 'not told apart')
        """
        return comparison.compare(self._readers_with(others), against)

    def choose(
        self,
        *,
        mse_db: float | None = None,
        nmse_db: float | None = None,
        data_rmse: float | None = None,
        least: str | None = None,
        overrides: Overrides = None,
    ) -> list[dict[str, Any]]:
        """Returns the rows of `summary` that meet a target for the error, the cheapest first.

        Give exactly one target. A row meets it if the whole 95% confidence interval of its
        empirical error does. References are never chosen. Rows without data or without an interval
        are left out, and an `InputWarning` counts them.

        Args:
            mse_db: The largest MSE per stream, in dB.
            nmse_db: The largest NMSE, in dB. That is the MSE over that of an estimate of zero.
            data_rmse: The largest RMS error of the mean of your `[data]`, in the data's own unit.
            least: A column of numbers, such as "receiver_watts", or a swept key in full or by its
                last part. The rows come in its rising order, with "ideal" last. Without it, and
                among equal values, they keep the summary's order.
            overrides: Other values for keys of `[consumption]`, as for `summary`.

        Returns:
            One dict for each sweep point and receiver that meets the target. The list is empty if
            none does.

        Raises:
            InputError: If there is not exactly one target, if the results lack its column or that
                of `least`, or if `least` does not hold numbers.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "streams": 1}
            >>> scenario = {"seed": 1, "system": system, "run": {"blocks": 20}}
            >>> scenario["sweep"] = {"system.ap_antennas": [16, 8, 2]}
            >>> scenario["receivers"] = {"digital": {}}
            >>> rows = ac.simulate(scenario, workers=1).choose(nmse_db=-13, least="ap_antennas")
            >>> [row["system.ap_antennas"] for row in rows]
            [8, 16]
        """
        reader = with_overrides(self._reader, overrides)
        chosen = choice.Choice(
            reader, mse_db=mse_db, nmse_db=nmse_db, data_rmse=data_rmse, least=least
        )
        chosen.warn_of_left_out_rows()
        return chosen.rows

    def _readers_with(self, others: Sequence[Results]) -> list[ResultsReader]:
        """Returns the reader of these results, followed by the readers of `others`."""
        other_results = list(others) if isinstance(others, Iterable) else [others]
        if not all(isinstance(each, Results) for each in other_results):
            raise InputError(
                f"others = {short_repr(others)}: must be a list of Results, as load gives"
            )
        return [each._reader for each in (self, *other_results)]

    def to_xarray(self) -> Any:
        """Returns the results as an `xarray.Dataset`.

        The data set has a dimension for each swept key, and then `receiver` and `block`. Keys that
        are swept together share the dimension of the first. The variables are the arrays
        `[point, receiver, block]`, and the other columns of `summary`, which have no `block`.

        Raises:
            InputError: If xarray is not installed. It comes with the extra `xarray`.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> scenario["sweep"] = {"system.ap_antennas": [4, 8]}
            >>> ac.simulate(scenario, workers=1).to_xarray().mse_empirical.dims
            ('system.ap_antennas', 'receiver', 'block')
        """
        return labelled.to_xarray(self._reader)

    def info(self) -> str:
        """Returns a text that says what was run and what is stored, with a table of the MSEs.

        Examples:
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> print(results.info().splitlines()[1])
            1 sweep point, 1 receiver. Point 0 has 3 devices, 1 stream and 4 blocks of 100 slots.
        """
        return Text(description.describe(self._reader))

    def plot(
        self,
        output: str | PathLike[str] | None = None,
        kind: str = "auto",
        *,
        x: str | None = None,
        nmse: bool = False,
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
        overrides: Overrides = None,
    ) -> Figure:
        """Draws a figure, in the current Matplotlib style.

        Args:
            output: The .png, .pdf, .svg or .eps file to write. Without one, `plt.show()` shows the
                figure.
            kind: What to draw: "mse", "difference", "throughput", "cdf", "frequency",
                "convergence", "rate", "cost", "power", "time", "timeline" or "data". "auto" picks
                one that suits the run. docs/figures.md describes each.
            x: The swept key on the horizontal axis. The default is the key with the most values.
                For "power" it is "receiver_watts" (the default), "device_watts" or "total_watts".
            nmse: If true, the NMSE is drawn in place of the MSE per stream. That is the MSE over
                that of an estimate of zero. The kinds "difference" and "data" have no such axis.
            point: The sweep point or points to draw. The default is all of them, but point 0 for
                "time", "timeline" and "data".
            receiver: The receiver or receivers to draw. The default is all of them.
            block: The coherence block at which "time", "timeline" and "data" start.
            others: Further results to draw in the same figure.
            against: The baseline of "difference", as for `compare`. The default is "digital".
            curves: A second swept key, each of whose values gets a curve. Any further keys get
                panels.
            panels: A second swept key, "receiver" or "file", each of whose values gets a panel. Any
                further keys get curves.
            size: The width and the height in inches, as a pair or as text such as "3.5x2.6".
            title: The title, by default the scenario's name. Give "" for none.
            labels: The labels to show in place of the names of receivers, files and swept keys.
            colors: A Matplotlib color for each receiver's name.
            ax: The Matplotlib axes to draw on. A figure with several panels takes a list.
            overrides: Other values for keys of `[consumption]`, as for `summary`. They are for the
                kind "power", and apply to `others` too.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: If an argument is invalid or does not apply to this `kind`, or if the run
                did not record what the figure needs.

        Examples:
            >>> from matplotlib.figure import Figure
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> scenario["sweep"] = {"system.ap_antennas": [4, 8]}
            >>> axes = Figure().subplots()
            >>> figure = ac.simulate(scenario, workers=1).plot(kind="mse", ax=axes)
            >>> figure is axes.figure
            True
        """
        from aircomp_sim.results import plots  # Matplotlib is slow to import

        request = plots.Request(
            readers=[with_overrides(each, overrides) for each in self._readers_with(others)],
            x=x,
            nmse=nmse,
            point=point,
            receiver=receiver,
            block=block,
            against=against,
            curves=curves,
            panels=panels,
            size=plots.parse_size(size),
            title=title,
            labels=labels or {},
            colors=colors or {},
            axes=plots.parse_axes(ax),
        )
        path = None if output is None else self._check_output_path(output)
        return plots.plot(request, kind, path)

    def export(
        self,
        output: str | PathLike[str],
        *,
        point: Points = None,
        receiver: Receivers = None,
        block: int | None = None,
        per_block: bool = False,
        frequencies_hz: ArrayLike | None = None,
        overrides: Overrides = None,
    ) -> None:
        """Writes a table, a file for MATLAB and Octave, or one recorded MiLAC circuit.

        | Suffix | Content |
        | --- | --- |
        | `.csv` | The rows of `validate`, or with `per_block` a row for each block |
        | `.csv`, with `block` | The components of a circuit |
        | `.mat` | All arrays of the selected points and receivers |
        | `.sNp` | The S-parameters of a circuit with N ports, as Touchstone |
        | `.cir` | A circuit as a SPICE subcircuit |

        A circuit needs a run with `record.circuits = true`.

        Args:
            output: The file to write. Its suffix selects the format.
            point: The sweep point or points. The default is all of them, or point 0 for a circuit.
            receiver: The receiver or receivers. The default is all of them, or for a circuit the
                only receiver that has one.
            block: The coherence block whose circuit is written. For `.sNp` and `.cir` the default
                is block 0.
            per_block: If true, a `.csv` table gets a row for each point, receiver and block.
            frequencies_hz: The increasing frequencies `[frequency]` of a Touchstone file, in Hz.
                The default is the carrier alone. The components stay as they were tuned for the
                carrier.
            overrides: Other values for keys of `[consumption]`, as for `summary`.

        Raises:
            InputError: If the suffix is unknown, an argument does not suit the format, the circuit
                was not recorded, or the arrays are too large for a `.mat` file.

        Examples:
            >>> import pathlib, tempfile
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "blocks.csv")
            ...     results.export(path, per_block=True)
            ...     len(path.read_text().splitlines())  # the header and four blocks
            5
        """
        path = self._check_output_path(output)
        reader = with_overrides(self._reader, overrides)
        exports.export(reader, path, point, receiver, block, per_block, frequencies_hz)

    def save(self, output: str | PathLike[str], force: bool = False) -> None:
        """Writes the results as an HDF5 file, which `load` opens.

        Args:
            output: The file to write. If it is an exact copy already, it needs no `force`.
            force: If true, an existing file is replaced.

        Raises:
            InputError: If a different file exists there and `force` is false, or if `output` is the
                file that these results are read from.

        Examples:
            >>> import pathlib, tempfile
            >>> import aircomp_sim as ac
            >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
            >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
            >>> results = ac.simulate(scenario, workers=1)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "run.h5")
            ...     results.save(path)
            ...     ac.load(path).scenario == results.scenario
            True
        """
        path = self._check_output_path(output)
        if path.exists() and not force:
            if self._reader.has_same_bytes_as(path):
                return
            raise InputError(f"{path} exists; force=True replaces it")
        with output_file(path) as file:
            file.writelines(self._reader.iter_bytes())

    def _check_output_path(self, output: str | PathLike[str]) -> Path:
        """Returns `output` as a path. Raises InputError if it is empty or is the results file."""
        path = Path(output)
        source = self._reader.source
        if not path.name or (isinstance(source, Path) and path.resolve() == source.resolve()):
            raise InputError(f"{path} must name a file, and not the results file itself")
        return path


def load(path: str | PathLike[str]) -> Results:
    """Opens a results file from this release or an earlier one.

    Args:
        path: The HDF5 file that `simulate`, `Results.save` or `aircomp-sim run` wrote.

    Returns:
        The results. Large arrays are read only on demand, so the file must stay where it is.

    Raises:
        InputError: If the file does not exist, is not a results file, or is damaged.

    Examples:
        >>> import pathlib, tempfile
        >>> import aircomp_sim as ac
        >>> system = {"devices": 3, "device_antennas": 2, "ap_antennas": 8, "streams": 1}
        >>> scenario = {"seed": 1, "system": system | {"snr_db": 10}, "run": {"blocks": 4}}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "run.h5")
        ...     _ = ac.simulate(scenario, path, workers=1)
        ...     ac.load(path).mse_empirical.shape
        (1, 1, 4)
    """
    return Results(ResultsReader(Path(path)))
