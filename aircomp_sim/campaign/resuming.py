"""Decides what earlier work a run may build on."""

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
from aircomp_sim.files.patterns import is_pattern, matching
from aircomp_sim.results.layout import claims_to_be_results
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.scenario.plan import Plan

_MOST_DIFFERENCES = 6
_OTHER_FORMATS = (".csv", ".mat", ".npy", ".npz", ".pdf", ".png", ".py", ".svg", ".toml")


def versions() -> dict[str, str]:
    """Of the packages that decide a result's bits."""
    libraries = {f"the version of {each.__name__}": each.__version__ for each in (np, scipy, numba)}
    return {"the version of aircomp-sim": aircomp_sim.version.__version__, **libraries}


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """A line for each entry that differs; empty if none does."""
    lines = [
        f"\n  {key} was {old.get(key, 'not set')[:140]}, and is now {new.get(key, 'not set')[:140]}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
    return "".join(lines[:_MOST_DIFFERENCES])


def checked_output(output: str | os.PathLike[str], plan: Plan) -> Path:
    """The output's path, if it can name a results file and is none of the inputs."""
    path = Path(output).expanduser()
    if os.path.isdir(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise InputError(f"the output {path} must name a regular file, and is a folder or a device")
    if not os.path.isdir(path.parent):
        raise InputError(f"the output {path} cannot be written: its folder does not exist")
    if plan.earlier and plan.path and os.path.exists(path) and path.resolve() == plan.path:
        raise InputError(
            f"{path} holds the run to repeat, and stays as it is; name a new output, as with "
            "-o NEW.h5"
        )
    inputs = {plan.path, *(each for file in plan.inputs for each in file.files)}
    if os.path.exists(path) and any(
        each and each.exists() and path.samefile(each) for each in inputs
    ):
        raise InputError(f"the output {path} is an input of this run; choose another name")
    for pattern in (file.path for file in plan.inputs if is_pattern(file.path)):
        if matching(pattern.as_posix(), [Path(os.path.abspath(path)).as_posix()], "/"):
            raise InputError(f"the output {path} would match the input {pattern}; put it elsewhere")
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"the output {path} is HDF5, so name it .h5; export and plot make others")
    return path


def _extension_base(output: Path, identity: Mapping[str, str], plan: Plan) -> ResultsReader:
    """The finished file, if this run only adds blocks to it."""
    remedy = "Choose another output to keep it; only --force replaces it"
    try:
        finished = ResultsReader(output) if claims_to_be_results(output) else None
    except DamageError as error:
        raise InputError(f"{error}\n{remedy}") from error
    if finished is None:
        raise InputError(f"{output} exists, and is no results file. {remedy}")
    if changed := differences(finished.identity, identity):
        raise InputError(f"{output} holds another run:{changed}\n{remedy}")
    if max(point.run.blocks for point in plan.points) <= (had := finished.shape[2]):
        has_more = all((point.blocks_for_data or inf) > had for point in plan.points)
        hint = f"; run.blocks above {had} extends it" * has_more
        raise InputError(f"{output} holds this run, finished{hint}. {remedy}")
    return finished


def finished_run(
    store: DiskStore, plan: Plan, identity: Mapping[str, str], reuses: bool
) -> ResultsReader | None:
    """This very run's output, if the caller `reuses` it, or if only its clearing up was cut short.

    This completes that.
    """
    if not ((was_merged := store.was_merged) or reuses):
        return None
    try:
        finished = ResultsReader(store.output) if claims_to_be_results(store.output) else None
    except DamageError:
        return None  # the chunks that are left are still of use
    if was_merged:
        store.clear()
    is_same = finished and finished.identity == identity and finished.scenario == plan.toml
    return finished if is_same else None


def earlier_work(
    store: DiskStore, plan: Plan, identity: Mapping[str, str], force: bool
) -> tuple[ResultsReader | None, bool]:
    """The finished file to extend, if any, and whether the stored chunks belong to this run."""
    base = None
    if store.output.exists() and not force:
        base = _extension_base(store.output, identity, plan)
    if manifest := store.manifest():
        changed = differences(manifest.identity, identity)
    else:
        changed = "" if store.holds_only(identity) else "\n  its manifest is lost"
    if changed and any(store.chunks()) and not force:
        raise InputError(
            f"{store.folder} holds part of another run, which cannot be mixed with this one:"
            f"{changed}\nUndo the change to resume it, or choose another output; "
            "--force discards it"
        )
    return base, not changed
