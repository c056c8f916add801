"""HDF5 chunks that are filled without HDF5 hold the bytes that HDF5 itself would have written."""

import io
from itertools import pairwise

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp_sim.results import hdf5_output
from aircomp_sim.results.pieces import Hdf5ChunkWriter

FILLS = {np.int8: 0, np.int32: 0, float: np.nan, complex: complex(np.nan, np.nan)}


def stored_chunks(dataset):
    corners = [
        dataset.id.get_chunk_info(i).chunk_offset for i in range(dataset.id.get_num_chunks())
    ]
    return {corner: dataset.id.read_direct_chunk(corner) for corner in corners}


def check(values, dtype, cuts):
    """Writes the stretches between the cuts from last to first, each with a writer of its own."""
    buffer, flat, axes = io.BytesIO(), values.ravel(), "abcd"[: values.ndim]
    with hdf5_output.create_hdf5_file(buffer) as (root, writer):
        for axis, length in zip(axes, (len(values) + 3, *values.shape[1:]), strict=True):
            root.create_scale(axis, length)
        array = root.create_preallocated_array("ours", axes, dtype, FILLS[dtype], len(values))
        edges = pairwise(sorted({0, *cuts, flat.size}))
        stretches = [(array.allocate(stop - start), flat[start:]) for start, stop in edges]
        for stretch in reversed(stretches):
            worker = Hdf5ChunkWriter(buffer)
            worker.write(*stretch)
            for share in worker.unfinished.items():
                writer.add_checksum(*share)
        assert not writer.unfinished
        options = {"chunks": root.h5["ours"].chunks, "fillvalue": FILLS[dtype]}
        root.create_array("theirs", axes, dtype, **options)[: len(values)] = values
    with h5py.File(buffer) as file:
        assert file["ours"].fletcher32
        assert stored_chunks(file["ours"]) == stored_chunks(file["theirs"])
        assert file["ours"][: len(values)].tobytes() == values.tobytes()


def from_bytes(shape, dtype, byte):
    size = np.prod(shape) * np.dtype(dtype).itemsize
    data = np.random.default_rng(0).bytes(size) if byte is None else bytes([byte]) * size
    return np.frombuffer(data, dtype).reshape(shape)


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(
    st.lists(st.integers(1, 7), min_size=1, max_size=4),
    st.sampled_from(list(FILLS)),
    st.sampled_from([None, 0, 255]),
    st.integers(16, 400),
    st.lists(st.floats(0, 1), max_size=6),
)
def test_for_any_shape_and_any_cuts(shape, dtype, byte, chunk_bytes, cuts):
    values = from_bytes(shape, dtype, byte)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hdf5_output, "_STORAGE_CHUNK_BYTES", chunk_bytes)
        check(values, dtype, [int(cut * values.size) for cut in cuts])


@pytest.mark.parametrize("byte", [None, 255])
@pytest.mark.parametrize("dtype", [np.int8, complex])
def test_at_the_full_size_of_an_hdf5_chunk(dtype, byte):
    check(from_bytes((2, 2**18 - 1), dtype, byte), dtype, [1, 100_001])
