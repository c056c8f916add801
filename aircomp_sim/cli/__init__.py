"""The command line: arguments and terminal output, and no other logic."""

import errno
import os
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO

from aircomp_sim.cli.commands import app
from aircomp_sim.core.errors import InputError, RunError
from aircomp_sim.host.interrupts import unmissable


def _leave(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


class _Forgiving:
    """A standard stream whose reader may leave early, as `head` does."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            with open(os.devnull, "wb") as nowhere:  # also for the flush when Python ends
                os.dup2(nowhere.fileno(), self._stream.fileno())
            # Windows answers a closed pipe with EINVAL.
            if not isinstance(error, BrokenPipeError) and error.errno != errno.EINVAL:
                raise RunError(f"the output cannot be printed: {error.strerror}") from error
        return len(text)


def _forgiving(stream: TextIO | None) -> Any:
    return stream and _Forgiving(stream)


def main(arguments: list[str] | None = None) -> None:
    """Runs a command, and ends with its exit status."""
    with (
        redirect_stdout(_forgiving(sys.stdout)),
        redirect_stderr(_forgiving(sys.stderr)),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = _show_warning
        try:
            unmissable(app.__call__)(arguments, prog_name="aircomp-sim")
        except MemoryError as error:
            _leave(1, f"error: {error if isinstance(error, InputError) else 'out of memory'}")
        except InputError as error:
            _leave(2, f"error: {error}")
        except RunError as error:
            _leave(1, "\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        except KeyboardInterrupt:
            raise SystemExit(130) from None
