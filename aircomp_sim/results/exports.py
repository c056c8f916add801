"""Implements `Results.export`: writes CSV tables, and passes MAT files and circuits on."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.atomic import output_file
from aircomp_sim.results import matlab
from aircomp_sim.results.circuits import RecordedCircuit
from aircomp_sim.results.reader import Points, Receivers, ResultsReader
from aircomp_sim.results.summary import Row, summarise
from aircomp_sim.results.validation import validate


def _csv_cell(value: Any) -> Any:
    """Returns a value as a CSV file should hold it.

    NaN becomes an empty cell. Text that a spreadsheet would run as a formula gets an apostrophe.
    """
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return None if isinstance(value, float) and np.isnan(value) else value


def _write_csv(path: Path, header: Iterable[str], rows: Iterable[Row]) -> None:
    with output_file(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(map(_csv_cell, row.values()) for row in rows)


def _block_rows(reader: ResultsReader, points: list[int], receivers: list[str]) -> Iterator[Row]:
    """Yields a row for each coherence block of the given sweep points and receivers."""
    for point in points:
        for name in receivers:
            labels = {"scenario": reader.name, "point": point, **reader.coordinates(point)}
            labels |= {"receiver": name, "streams": reader.points[point]["streams"]}
            if reader.references:
                (summary_row,) = summarise(reader, point, name)
                labels |= {key: summary_row[key] for key in ("formula", "air_slots")}
            arrays = reader.block_arrays(point, name)
            for block in range(reader.blocks_run(point)):
                values = {key: array.item(block) for key, array in arrays.items()}
                yield {**labels, "block": block, **values}


def _export_table(
    reader: ResultsReader, path: Path, points: list[int], receivers: list[str], per_block: bool
) -> None:
    """Writes a CSV file with the summary and its verdicts, or with a row for each block."""
    if per_block:
        rows = _block_rows(reader, points, receivers)
    else:
        wanted = set(product(points, receivers))
        rows = (row for row in validate(reader).rows if (row["point"], row["receiver"]) in wanted)
    first_row = next(rows)
    _write_csv(path, first_row.keys(), chain([first_row], rows))


def _export_circuit(circuit: RecordedCircuit, path: Path, frequencies_hz: ArrayLike | None) -> None:
    """Writes a circuit as a CSV list of its components, as SPICE or as Touchstone."""
    if path.suffix.lower() == ".csv":
        header = [field.name for field in fields(circuit.component_class)]
        _write_csv(path, header, map(asdict, circuit.components))
        return
    text = circuit.to_text(path, frequencies_hz)
    with output_file(path) as file:
        file.write(text.encode("ascii"))


def export(
    reader: ResultsReader,
    path: Path,
    point: Points,
    receiver: Receivers,
    block: int | None,
    per_block: bool,
    frequencies_hz: ArrayLike | None,
) -> None:
    """Writes the format that the suffix of `path` names. `Results.export` explains the rest."""
    suffix = path.suffix.lower()
    if not re.fullmatch(r"\.csv|\.mat|\.cir|\.s(\d+|n)p", suffix):
        message = "the name must end in .csv, .mat, .cir, or .sNp with N the number of ports"
        if suffix in (".h5", ".hdf5", ".hdf"):
            message += ". For HDF5, call save() in Python, or copy the results file"
        raise InputError(f"{path}: {message}")
    if frequencies_hz is not None and suffix in (".csv", ".mat", ".cir"):
        raise InputError(f"{path}: only a Touchstone file, .sNp, is written for given frequencies")
    has_watts = suffix in (".csv", ".mat") and block is None and not per_block
    if reader.overrides and not has_watts:
        raise InputError(
            f"{path}: {', '.join(reader.overrides)} has no effect, because a circuit or a table of "
            "blocks holds no power consumption"
        )
    points = reader.select_points(point)
    receivers = reader.select_receivers(receiver)
    asks_for_several_points = point is not None and len(points) > 1
    asks_for_several_receivers = receiver is not None and len(receivers) > 1
    if suffix == ".mat":
        if block is not None or per_block:
            raise InputError(
                f"{path}: a .mat file has all blocks, so leave out --block and --per-block"
            )
        matlab.export(reader, path, points, receivers)
    elif suffix == ".csv" and block is None:
        _export_table(reader, path, points, receivers, per_block)
    elif per_block:
        raise InputError("--per-block is for a .csv table, and does not go with a circuit")
    elif asks_for_several_points or asks_for_several_receivers:
        raise InputError(f"{path}: a circuit can be exported for only one point and one receiver")
    else:
        name = None if receiver is None else receivers[0]
        circuit = RecordedCircuit.read(reader, points[0], name, block or 0)
        _export_circuit(circuit, path, frequencies_hz)
