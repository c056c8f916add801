"""The command line, which only reads arguments and writes to the terminal.

This module turns errors into messages and exit statuses. The commands are in `commands`.
"""

import errno
import os
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO

from aircomp_sim.cli.commands import app
from aircomp_sim.core.errors import InputError, RunError
from aircomp_sim.host.interrupts import never_lose_signals


def _exit_with(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(status)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


class _PipeSafeOutput:
    """Wraps stdout or stderr, so that a command goes on if the reader closes the pipe early.

    `head` is such a reader. Characters that the output's encoding lacks are written as escapes.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Writes and flushes the text. Raises RunError for any failure but a closed pipe."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            # Discard all further output, which includes the flush when Python exits.
            with open(os.devnull, "wb") as null_device:
                os.dup2(null_device.fileno(), self._stream.fileno())
            # Windows answers a closed pipe with EINVAL.
            is_closed_pipe = isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL
            if not is_closed_pipe:
                raise RunError(f"the output cannot be printed: {error.strerror}") from error
        return len(text)


def _make_pipe_safe(stream: TextIO | None) -> Any:
    """Wraps stdout or stderr, which is None in a program without a console."""
    return stream and _PipeSafeOutput(stream)


def main(arguments: list[str] | None = None) -> None:
    """Runs a command, and raises SystemExit with its exit status.

    The status is 0 for success, 1 for a failed run, a failed validation, a target that no row meets
    or too little memory, 2 for bad input, 130 after Ctrl-C, and 143 after SIGTERM.

    Args:
        arguments: The words after `aircomp-sim`. By default they come from `sys.argv`.
    """
    with (
        redirect_stdout(_make_pipe_safe(sys.stdout)),
        redirect_stderr(_make_pipe_safe(sys.stderr)),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = _show_warning
        try:
            never_lose_signals(app.__call__)(arguments, prog_name="aircomp-sim")
        except MemoryError as error:
            _exit_with(1, f"error: {error if isinstance(error, InputError) else 'out of memory'}")
        except InputError as error:
            _exit_with(2, f"error: {error}")
        except RunError as error:
            _exit_with(1, "\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        except KeyboardInterrupt:
            raise SystemExit(130) from None
