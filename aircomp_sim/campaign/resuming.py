"""Decides which earlier work a run may build on: stored chunks, or a finished results file.

Earlier work is used only if it has the same identity. A run's identity holds, by name, everything
that decides the result of a block: scenario keys, checksums of input files, and package versions.
"""

import os
from collections.abc import Mapping
from math import inf
from pathlib import Path

import numba
import numpy as np
import scipy

import aircomp_sim.version
from aircomp_sim.campaign.store import DiskStore
from aircomp_sim.core.errors import InputError
from aircomp_sim.files.faults import DamageError
from aircomp_sim.files.patterns import filter_matching_names, is_pattern
from aircomp_sim.results.layout import claims_to_be_results
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.plan import Plan

_MAX_DIFFERENCES_SHOWN = 6
_NON_HDF5_SUFFIXES = (".csv", ".mat", ".npy", ".npz", ".pdf", ".png", ".py", ".svg", ".toml")


def package_versions() -> dict[str, str]:
    """Returns the versions of the packages that can change a result, as entries of an identity."""
    libraries = {f"the version of {each.__name__}": each.__version__ for each in (np, scipy, numba)}
    return {"the version of aircomp-sim": aircomp_sim.version.__version__, **libraries}


def describe_differences(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """Returns a line for each of the first few entries that differ, or "" if none does."""
    lines = [
        f"\n  {key} was {old.get(key, 'not set')[:140]}, and is now {new.get(key, 'not set')[:140]}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
    return "".join(lines[:_MAX_DIFFERENCES_SHOWN])


def check_output_path(output: str | os.PathLike[str], plan: Plan) -> Path:
    """Returns the output as a path, after checking that a results file may be written there.

    Raises:
        InputError: If the path is not that of a regular file in an existing folder, is or would
            become an input of the run, or has the suffix of another format.
    """
    path = Path(output).expanduser()
    if os.path.isdir(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise InputError(f"the output {path} must name a regular file, but is a folder or a device")
    if not os.path.isdir(path.parent):
        raise InputError(f"the output {path} cannot be written: its folder does not exist")
    exists = os.path.exists(path)
    if exists and plan.earlier and path.resolve() == plan.path:
        raise InputError(
            f"{path} holds the run to repeat, so it cannot also be the output; name a new output, "
            "as with -o NEW.h5"
        )
    inputs = {plan.path, *(each for file in plan.inputs for each in file.files)}
    if exists and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"the output {path} is an input of this run; choose another name")
    for pattern in (file.path for file in plan.inputs if is_pattern(file.path)):
        if filter_matching_names(pattern.as_posix(), [Path(os.path.abspath(path)).as_posix()], "/"):
            raise InputError(f"the output {path} would match the input {pattern}; put it elsewhere")
    if path.suffix.lower() in _NON_HDF5_SUFFIXES:
        raise InputError(
            f"the output {path} is HDF5, so name it .h5; the commands export and plot make other "
            "formats"
        )
    return path


def _open_run_to_extend(output: Path, identity: Mapping[str, str], plan: Plan) -> ResultsReader:
    """Opens the finished results file. Raises InputError unless this run only adds blocks to it."""
    remedy = "Choose another output to keep it; only --force replaces it"
    try:
        finished = ResultsReader(output) if claims_to_be_results(output) else None
    except DamageError as error:
        raise InputError(f"{error}\n{remedy}") from error
    if finished is None:
        raise InputError(f"{output} exists, and is not a results file. {remedy}")
    if differences := describe_differences(finished.identity, identity):
        raise InputError(f"{output} holds another run:{differences}\n{remedy}")
    old_blocks = finished.shape[2]
    if max(point.run.blocks for point in plan.points) <= old_blocks:
        # More blocks are of no use once all of a data file has been sent.
        can_extend = all((point.blocks_for_data or inf) > old_blocks for point in plan.points)
        hint = f"; run.blocks above {old_blocks} extends it" if can_extend else ""
        raise InputError(f"{output} holds this run, finished{hint}. {remedy}")
    return finished


def find_finished_run(
    store: DiskStore, plan: Plan, identity: Mapping[str, str], reuse_finished: bool
) -> ResultsReader | None:
    """Returns the output file if it already holds exactly this run and may be used, or else None.

    The file may be used if the caller allows that with `reuse_finished`, or if the earlier run was
    interrupted only while it was deleting its chunks. In that case, this function deletes the rest.
    """
    was_merged = store.was_merged
    if not (was_merged or reuse_finished):
        return None
    try:
        finished = ResultsReader(store.output) if claims_to_be_results(store.output) else None
    except DamageError:
        return None  # the chunks that are left are still of use
    if was_merged:
        store.clear()
    is_same = finished and finished.identity == identity and finished.scenario == plan.toml
    return finished if is_same else None


def find_earlier_work(
    store: DiskStore, plan: Plan, identity: Mapping[str, str], force: bool
) -> tuple[ResultsReader | None, bool]:
    """Returns the finished file to extend, if any, and whether the stored chunks are this run's.

    Raises:
        InputError: If the output file or the stored chunks conflict with this run, unless `force`
            is set.
    """
    earlier_run = None
    if store.output.exists() and not force:
        earlier_run = _open_run_to_extend(store.output, identity, plan)
    if manifest := store.read_manifest():
        differences = describe_differences(manifest.identity, identity)
    else:
        differences = "" if store.holds_only(identity) else "\n  its manifest is lost"
    if differences and any(store.chunks()) and not force:
        raise InputError(
            f"{store.folder} holds part of another run, which cannot be mixed with this one:"
            f"{differences}\nUndo the change to resume it, or choose another output; "
            "--force discards it"
        )
    return earlier_run, not differences
