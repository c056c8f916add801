"""A signal or an error at the worst moment publishes nothing, and is never lost."""

import io
import os
import shutil
import signal
import sys
import weakref
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import CHEAP, assert_same_bits, length, run, sizes

import aircomp_sim as ac
from aircomp_sim.campaign import jobs, store
from aircomp_sim.results import hdf5_output

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs signals"),
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]

TINY = CHEAP | sizes(2, 1, 2, 1) | length(2, 4)
LONGER = TINY | length(3, 4)


@pytest.fixture(autouse=True)
def _ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@contextmanager
def at_call(owner, name, number, action):
    """Runs `action` inside that call of a method, counted from 0. Yields the list of calls."""
    calls, original = [], getattr(owner, name)

    def spied(*arguments):
        calls.append(arguments)
        if len(calls) - 1 == number:
            action()
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, spied)
        yield calls


def sending(number):
    return lambda: signal.raise_signal(number)


def no_memory():
    raise MemoryError


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "method", "action", "expected"),
    [
        (store._DraftFile, "write", sending(signal.SIGINT), KeyboardInterrupt),
        (store._DraftFile, "write", sending(signal.SIGTERM), SystemExit),
        (store._DraftFile, "write", no_memory, MemoryError),
        (hdf5_output._GuardedFile, "seek", sending(signal.SIGINT), KeyboardInterrupt),
        (store._DraftFile, "truncate", no_memory, MemoryError),
    ],
    ids=["Ctrl-C", "SIGTERM", "error", "Ctrl-C in a seek", "error in a truncation"],
)
def test_inside_each_write_of_a_merge_in_turn(owner, method, action, expected):
    run(TINY, "out.h5")
    before = Path("out.h5").read_bytes()
    shutil.copy("out.h5", "whole.h5")
    with at_call(owner, method, None, None) as calls:
        run(LONGER, "whole.h5")
    assert calls

    for number in range(len(calls)):
        with at_call(owner, method, number, action), pytest.raises(expected):
            run(LONGER, "out.h5")
        assert Path("out.h5").read_bytes() == before
        left = {path.suffix for path in Path("out.h5.parts").iterdir()}
        assert left - {""} == {".json", ".npz"}
    run(LONGER, "out.h5")
    assert_same_bits("out.h5", "whole.h5")


def test_a_merge_in_memory_is_as_safe(monkeypatch):
    class Buffer(io.BytesIO):
        def write(self, data):
            return no_memory() if self.tell() > 5000 else super().write(data)

    monkeypatch.setattr(store.io, "BytesIO", Buffer)
    with pytest.raises(MemoryError):
        run(TINY)


def test_a_signal_after_the_last_write_still_publishes_nothing():
    with (
        at_call(store, "flush_to_disk", 0, sending(signal.SIGINT)),
        pytest.raises(KeyboardInterrupt),
    ):
        run(TINY, "out.h5")
    assert not Path("out.h5").exists()
    assert "is unfinished" in ac.info("out.h5")


def test_a_long_merge_ends_at_the_next_chunk(monkeypatch):
    monkeypatch.setattr("aircomp_sim.campaign.chunks.CHUNK_BYTES", 4_000_000)
    long_block = TINY | length(1, 200_000) | {"record.signals": True}
    with at_call(store.DiskStore, "get", None, None) as chunks:
        run(long_block, "whole.h5")
    with (
        at_call(store.DiskStore, "get", 1, sending(signal.SIGINT)) as merged,
        pytest.raises(KeyboardInterrupt),
    ):
        run(long_block, "out.h5")
    assert (len(merged), len(chunks) > 4) == (2, True)


def test_a_long_design_is_cut_short():
    reached = []
    ac.register_channel("slow", lambda *_: signal.raise_signal(signal.SIGINT) or reached.append(1))
    with pytest.raises(KeyboardInterrupt):
        run({"channel.model": "slow"})
    assert not reached


def test_a_signal_that_lands_in_a_finaliser_is_not_lost():
    def finalise():
        weakref.finalize(np.zeros(1), signal.raise_signal, signal.SIGINT)

    with at_call(jobs, "run_chunk", 0, finalise), pytest.raises(KeyboardInterrupt):
        run(TINY, "out.h5")
    assert os.listdir() == []


def test_a_handler_of_the_programs_own_runs_outside_hdf5_and_may_let_the_run_go_on():
    stacks = []

    def note(*_):
        frame, names = sys._getframe(), []
        while frame := frame.f_back:
            names.append(frame.f_globals["__name__"])
        stacks.append(names)

    before = signal.signal(signal.SIGUSR1, note)
    with at_call(store._DraftFile, "write", 3, sending(signal.SIGUSR1)):
        run(TINY, "out.h5")
    assert signal.signal(signal.SIGUSR1, before) is note
    assert [any(name.startswith("h5py") for name in names) for names in stacks] == [False]
    assert ac.load("out.h5").validate()


def replay():
    return ac.Scenario({"system": {"streams": 1}, "channel": {"model": "file", "path": "H.h5"}})


@pytest.mark.parametrize(
    "read",
    [
        lambda: ac.load("H.h5").validate(),
        lambda: ac.load("H.h5")["points/0/channel"][0],
        lambda: ac.info("H.h5"),
        replay,
    ],
    ids=["validate", "indexing", "info", "channel file"],
)
def test_a_signal_inside_h5py_waits_until_h5py_has_returned(read):
    run(TINY | {"record.channels": True}, "H.h5")
    with at_call(h5py.Dataset, "__getitem__", None, None) as calls:
        read()
    for number in (0, len(calls) - 1):
        went_on = []

        def interrupt(went_on=went_on):
            signal.raise_signal(signal.SIGINT)
            went_on.append(True)

        with at_call(h5py.Dataset, "__getitem__", number, interrupt):  # noqa: SIM117
            with pytest.raises(KeyboardInterrupt):
                read()
        assert went_on


def test_the_folder_is_synced_between_the_rename_and_the_deletions(monkeypatch):
    seen, sync = [], os.fsync

    def spy(descriptor):
        if os.path.samestat(os.fstat(descriptor), os.stat(".")):
            seen.append((Path("out.h5").exists(), len(list(Path().glob("*.parts/*.npz")))))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", spy)
    run(TINY | {"sweep.seed": [1, 2]}, "out.h5")
    assert seen == [(True, 2)]
