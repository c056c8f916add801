"""Converts results to the labelled containers of pandas and xarray."""

from typing import Any

import numpy as np

from aircomp_sim.core.errors import import_extra
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row, summarise

_REFERENCE_COLUMNS = ("type", "analytic_per_stream_db", "nmse_db", "interval_db", "air_slots")
"""The summary columns of the references that a data set gets, each as `reference_COLUMN`."""


def to_data_frame(rows: list[Row]) -> Any:
    """Returns the rows as a `pandas.DataFrame`."""
    import pandas as pd  # slow to import

    return pd.DataFrame(rows)


def _coordinate(dimension: str, values: list[Any]) -> tuple[Any, ...]:
    """Returns a swept key's values as an xarray coordinate along `dimension`.

    Numbers that are mixed with words stay numbers, so that users can select by them. The encoding
    then makes a netCDF file store them all as text.
    """
    if len(set(map(type, values))) == 1:
        return dimension, np.array(values)
    encoding = {"dtype": np.array(values, str).dtype}
    return dimension, np.array(values, object), {}, encoding


def to_xarray(reader: ResultsReader) -> Any:
    """Returns the `xarray.Dataset` that `Results.to_xarray` describes."""
    xarray = import_extra("xarray", "xarray")
    grid = reader.grid
    dimensions = [next(iter(axis)) for axis in grid.axes]  # each is named after its first key
    sweep_coordinates = {
        key: _coordinate(dimension, values)
        for dimension, axis in zip(dimensions, grid.axes, strict=True)
        for key, values in axis.items()
    }
    coordinates = sweep_coordinates | {
        "receiver": reader.receivers,
        "block": np.arange(reader.shape[2]),
        "point": (dimensions, np.arange(len(reader.points)).reshape(grid.shape)),
    }
    rows = summarise(reader, None, reader.receivers)
    shape = (*grid.shape, len(reader.receivers))
    variables = {
        name: ([*dimensions, "receiver", "block"], reader.root_array(name).reshape(*shape, -1))
        for name in layout.PER_BLOCK
    }
    for name in rows[0]:
        if name not in (*variables, *coordinates, "scenario"):
            column = np.reshape([row.get(name, np.nan) for row in rows], shape)
            variables[name] = ([*dimensions, "receiver"], column)
    if reader.references:
        rows = summarise(reader, None, reader.references)
        axes = [*dimensions, "reference"]
        shape = (*grid.shape, len(reader.references))
        coordinates["reference"] = reader.references
        variables["mse_reference"] = [*axes, "block"], reader.reference_array().reshape(*shape, -1)
        for name in _REFERENCE_COLUMNS:
            variables[f"reference_{name}"] = axes, np.reshape([row[name] for row in rows], shape)
    dataset = xarray.Dataset(
        variables, coordinates, {"name": reader.name, "scenario": reader.scenario}
    )
    for key in sweep_coordinates:
        if key not in dimensions:
            dataset = dataset.set_xindex(key)
    return dataset
