"""Implements `run --plugin`, the only place where the package executes a user's file."""

import hashlib
import runpy
import sys
import traceback
from pathlib import Path

from aircomp_sim.core.errors import InputError
from aircomp_sim.core.plugins import plugin_file_digest
from aircomp_sim.host.interrupts import Terminated


def _plugin_error(path: Path, error: BaseException) -> InputError:
    """Returns an error that names the plugin file's last line in the traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
    where = f" at line {lines[-1]}" if lines else ""
    return InputError(f"the plugin {path} failed{where}: {type(error).__name__}: {error}")


def run_plugin(path: Path) -> None:
    """Runs a Python file, so that it can register channel models and receivers.

    The file does not stay in `sys.modules`, so its functions are pickled for the workers by value
    and not by name. Like a script, it may import the modules in its folder.

    Raises:
        InputError: If the file cannot be read, raises an exception, or exits.
    """
    try:
        digest = hashlib.sha256(path.read_bytes()).digest()
    except OSError as error:
        raise InputError(f"the plugin {path} cannot be read: {error.strerror}") from error
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    context_token = plugin_file_digest.set(digest)
    try:
        runpy.run_path(str(path.resolve()), run_name="aircomp_sim_plugin")
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        raise _plugin_error(path, error) from error
    finally:
        plugin_file_digest.reset(context_token)
