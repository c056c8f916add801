"""Tables as CSV, everything as a MAT file, and a recorded circuit for RF tools."""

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


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe; NaN is empty."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return None if isinstance(value, float) and np.isnan(value) else value


def _write_csv(path: Path, header: Iterable[str], rows: Iterable[Row]) -> None:
    with output_file(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(map(_cell, row.values()) for row in rows)


def _block_rows(reader: ResultsReader, points: list[int], receivers: list[str]) -> Iterator[Row]:
    for point in points:
        for name in receivers:
            place = {"scenario": reader.name, "point": point, **reader.coordinates(point)}
            place |= {"receiver": name, "streams": reader.points[point]["streams"]}
            if reader.references:
                (row,) = summarise(reader, point, name)
                place |= {key: row[key] for key in ("formula", "air_slots")}
            arrays = reader.row(point, name)
            for block in range(reader.blocks_run(point)):
                yield {**place, "block": block, **{k: a.item(block) for k, a in arrays.items()}}


def _export_table(
    reader: ResultsReader, path: Path, points: list[int], receivers: list[str], per_block: bool
) -> None:
    if per_block:
        rows = _block_rows(reader, points, receivers)
    else:
        wanted = set(product(points, receivers))
        rows = (row for row in validate(reader).rows if (row["point"], row["receiver"]) in wanted)
    first = next(rows)
    _write_csv(path, first, chain([first], rows))


def _export_circuit(circuit: RecordedCircuit, path: Path, frequencies_hz: ArrayLike | None) -> None:
    if path.suffix.lower() == ".csv":
        header = [each.name for each in fields(circuit.kind)]
        _write_csv(path, header, map(asdict, circuit.components))
        return
    text = circuit.text(path, frequencies_hz)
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
    """Writes what the name's ending and the arguments ask for; see `Results.export`."""
    suffix = path.suffix.lower()
    if not re.fullmatch(r"\.csv|\.mat|\.cir|\.s(\d+|n)p", suffix):
        hint = ". For HDF5, call save() in Python, or copy the results file"
        raise InputError(
            f"{path}: the name must end in .csv, .mat, .cir, or .sNp with N the number of ports"
            + hint * (suffix in (".h5", ".hdf5", ".hdf"))
        )
    if frequencies_hz is not None and suffix in (".csv", ".mat", ".cir"):
        raise InputError(f"{path}: only a Touchstone file, .sNp, is written for given frequencies")
    points = reader.chosen_points(point)
    receivers = reader.chosen_receivers(receiver)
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
    elif (point is not None and len(points) > 1) or (receiver is not None and len(receivers) > 1):
        raise InputError(f"{path}: a circuit is that of one point and one receiver")
    else:
        name = None if receiver is None else receivers[0]
        circuit = RecordedCircuit.read(reader, points[0], name, block or 0)
        _export_circuit(circuit, path, frequencies_hz)
