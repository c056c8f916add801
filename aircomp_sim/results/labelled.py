"""The results as an xarray data set, with one dimension for each axis of the sweep."""

from typing import Any

import numpy as np

from aircomp_sim.core.errors import import_extra
from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import summarise


def to_xarray(reader: ResultsReader) -> Any:
    """See `Results.to_xarray`."""
    xarray = import_extra("xarray", "xarray")
    grid = reader.grid
    dimensions = [next(iter(axis)) for axis in grid.axes]
    swept = {
        key: (dimension, np.array(values, object if len(set(map(type, values))) > 1 else None))
        for dimension, axis in zip(dimensions, grid.axes, strict=True)
        for key, values in axis.items()
    }
    coordinates = swept | {
        "receiver": reader.receivers,
        "block": np.arange(reader.shape[2]),
        "point": (dimensions, np.arange(len(reader.points)).reshape(grid.shape)),
    }
    rows, shape = summarise(reader), (*grid.shape, len(reader.receivers))
    variables = {
        name: ([*dimensions, "receiver", "block"], reader.whole(name).reshape(*shape, -1))
        for name in layout.PER_BLOCK
    }
    for name in rows[0]:
        if name not in (*variables, *coordinates, "scenario"):
            column = np.reshape([row.get(name, np.nan) for row in rows], shape)
            variables[name] = ([*dimensions, "receiver"], column)
    data = xarray.Dataset(
        variables, coordinates, {"name": reader.name, "scenario": reader.scenario}
    )
    for key in swept:
        if key not in dimensions:
            data = data.set_xindex(key)
    return data
