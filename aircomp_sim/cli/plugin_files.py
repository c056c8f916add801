"""`run --plugin`: the only place where the package runs a file of the user's."""

import hashlib
import runpy
import sys
import traceback
from pathlib import Path

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.plugins import running_file
from aircomp_sim.host.interrupts import Terminated


def _failure(path: Path, error: BaseException) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
    where = f" at line {lines[-1]}" if lines else ""
    return InputError(f"the plugin {path} failed{where}: {type(error).__name__}: {error}")


def run_plugin(path: Path) -> None:
    """Runs the file, so that it can register channel models and receivers.

    Its module is not kept, so its functions travel to workers whole and not by name. Like a
    script, it may import the modules in its folder.
    """
    try:
        digest = hashlib.sha256(path.read_bytes()).digest()
    except OSError as error:
        raise InputError(f"the plugin {path} cannot be read: {error.strerror}") from error
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    before = running_file.set(digest)
    try:
        runpy.run_path(str(path.resolve()), run_name="aircomp_sim_plugin")
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        raise _failure(path, error) from error
    finally:
        running_file.reset(before)
