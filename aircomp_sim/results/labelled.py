"""The results for pandas, and for xarray with one dimension for each axis of the sweep."""

from typing import Any

import numpy as np

from aircomp_sim.core.errors import import_extra
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row, summarise

_OF_REFERENCES = ("type", "analytic_per_stream_db", "interval_db", "air_slots")


def as_frame(rows: list[Row]) -> Any:
    """A `pandas.DataFrame`."""
    import pandas as pd  # slow to import

    return pd.DataFrame(rows)


def _coordinate(dimension: str, values: list[Any]) -> tuple[Any, ...]:
    """Numbers beside words stay numbers, to select by. A netCDF file gets them as text."""
    if len(set(map(type, values))) == 1:
        return dimension, np.array(values)
    return dimension, np.array(values, object), {}, {"dtype": np.array(values, str).dtype}


def to_xarray(reader: ResultsReader) -> Any:
    """See `Results.to_xarray`."""
    xarray = import_extra("xarray", "xarray")
    grid = reader.grid
    dimensions = [next(iter(axis)) for axis in grid.axes]
    swept = {
        key: _coordinate(dimension, values)
        for dimension, axis in zip(dimensions, grid.axes, strict=True)
        for key, values in axis.items()
    }
    coordinates = swept | {
        "receiver": reader.receivers,
        "block": np.arange(reader.shape[2]),
        "point": (dimensions, np.arange(len(reader.points)).reshape(grid.shape)),
    }
    rows = summarise(reader, None, reader.receivers)
    shape = (*grid.shape, len(reader.receivers))
    variables = {
        name: ([*dimensions, "receiver", "block"], reader.whole(name).reshape(*shape, -1))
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
        variables["mse_reference"] = [*axes, "block"], reader.whole_references().reshape(*shape, -1)
        for name in _OF_REFERENCES:
            variables[f"reference_{name}"] = axes, np.reshape([row[name] for row in rows], shape)
    data = xarray.Dataset(
        variables, coordinates, {"name": reader.name, "scenario": reader.scenario}
    )
    for key in swept:
        if key not in dimensions:
            data = data.set_xindex(key)
    return data
