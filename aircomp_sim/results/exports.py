"""Tables as CSV, and a recorded circuit for RF tools."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sim.circuit import export as circuit_text
from aircomp_sim.core.errors import InputError
from aircomp_sim.host.atomic import output_file
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row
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
            arrays = reader.row(point, name)
            for block in range(reader.blocks_run(point)):
                yield {**place, "block": block, **{k: a.item(block) for k, a in arrays.items()}}


def _export_table(
    reader: ResultsReader, path: Path, point: int | None, receiver: str | None, per_block: bool
) -> None:
    points, receivers = reader.chosen_points(point), reader.chosen_receivers(receiver)
    if per_block:
        rows = _block_rows(reader, points, receivers)
    else:
        wanted = set(product(points, receivers))
        rows = (row for row in validate(reader).rows if (row["point"], row["receiver"]) in wanted)
    first = next(rows)
    _write_csv(path, first, chain([first], rows))


def _circuit_of(reader: ResultsReader, point: int, receiver: str | None) -> str:
    names = reader.chosen_receivers(receiver)
    found = [n for n in names if reader.has(layout.receiver_path(point, n, "admittance"))]
    if not found:
        raise InputError(
            f"{reader.label} holds no circuit for {', '.join(names)}: that takes a MiLAC receiver "
            "and record.circuits = true"
        )
    if len(found) > 1:
        raise InputError(
            f"several receivers have circuits; choose one with --receiver: {', '.join(found)}"
        )
    return found[0]


def _export_circuit(
    reader: ResultsReader, path: Path, point: int, receiver: str | None, block: int
) -> None:
    name = _circuit_of(reader, point, receiver)
    group, about = layout.receiver_path(point, name), reader.points[point]
    Y = reader.read(f"{group}/admittance", reader.checked_block(point, block))
    z0, carrier_hz, L = reader.attributes(group)["z0"], about["carrier_hz"], about["streams"]
    suffix, M = path.suffix.lower(), len(Y) - L
    if suffix == ".csv":
        header = [each.name for each in fields(circuit_text.Component)]
        _write_csv(path, header, map(asdict, circuit_text.components(Y, carrier_hz)))
        return
    comments = [
        f"MiLAC from aircomp-sim, scenario: {reader.name}",
        f"Sweep point {point}, receiver {name}, block {block}",
        f"Antennas on 1 to {M}, RF chains on {M + 1} to {M + L}, each terminated in {z0:g} ohm",
        f"Tuned for {carrier_hz:.12g} Hz",
    ]
    if reader.has(f"{group}/gain"):
        comments.append(
            f"A gain of {reader.read(f'{group}/gain', block):.12g} follows the RF chains"
        )
    if suffix == ".cir":
        text = circuit_text.spice(Y, carrier_hz, comments)
    elif suffix == f".s{len(Y)}p":
        text = circuit_text.touchstone(Y, z0, carrier_hz, comments)
    else:
        raise InputError(
            f"{path}: the circuit has {len(Y)} ports, so the name must end in .s{len(Y)}p"
        )
    with output_file(path) as file:
        file.write(text.encode("ascii"))


def export(
    reader: ResultsReader,
    path: Path,
    point: int | None,
    receiver: str | None,
    block: int | None,
    per_block: bool,
) -> None:
    """Writes what the name's ending and the arguments ask for; see `Results.export`."""
    suffix = path.suffix.lower()
    if not re.fullmatch(r"\.csv|\.cir|\.s(\d+|n)p", suffix):
        raise InputError(
            f"{path}: the name must end in .csv, .cir, or .sNp with N the number of ports"
        )
    if suffix == ".csv" and block is None:
        _export_table(reader, path, point, receiver, per_block)
    elif per_block:
        raise InputError("--per-block is for a .csv table, and does not go with a circuit")
    else:
        _export_circuit(reader, path, reader.chosen_points(point)[0], receiver, block or 0)
