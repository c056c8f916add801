"""The command line: arguments and terminal output, and no other logic."""

import sys
import warnings
from typing import Any, NoReturn

from aircomp_sim.cli.commands import app
from aircomp_sim.core.errors import InputError, RunError


def _leave(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Runs a command, and ends with its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="aircomp-sim")
        except InputError as error:
            _leave(2, f"error: {error}")
        except RunError as error:
            _leave(1, "\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        except MemoryError:
            _leave(1, "error: out of memory")
