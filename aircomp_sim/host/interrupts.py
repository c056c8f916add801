"""Controls where Ctrl-C, SIGTERM and other operating-system signals take effect.

Python may run a signal's handler between any two of its instructions. If those belong to a callback
from C, such as HDF5 writing through a file object, the handler's exception is lost together with
the callback's work. So code that must not be cut short runs within `defer_signals`. There, a signal
takes effect only at a `checkpoint`, during `run_interruptibly`, or at the end of the context.

Python handles signals only in the main thread, so in other threads this module does nothing.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from types import FrameType
from typing import Any, NoReturn, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Handler = Callable[[int, FrameType | None], Any]

_SIGNAL_NAMES = (
    "SIGINT",
    "SIGTERM",
    "SIGBREAK",
    "SIGHUP",
    "SIGALRM",
    "SIGUSR1",
    "SIGUSR2",
    "SIGXCPU",
)
_SIGNALS = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]


class Terminated(SystemExit):
    """SIGTERM arrived and the program has no handler for it, so it exits with the usual status."""


def _terminate(signal_number: int, _: FrameType | None) -> NoReturn:
    raise Terminated(128 + signal_number)  # the status that a shell gives a signalled process


class _SignalDeferral:
    """Queues signals in place of the program's handlers, and runs those handlers on request.

    Attributes:
        is_interruptible: Whether signals are currently handled at once instead of being queued.
        handler_error: The exception that a handler raised, if any. Each later `deliver` raises it
            again, because it may have been lost in a callback or a finaliser.
    """

    def __init__(self) -> None:
        self.is_interruptible = False
        self.handler_error: BaseException | None = None
        self._handlers: dict[int, _Handler] = {}
        self._pending: list[int] = []

    def install(self, cleanup: ExitStack) -> None:
        """Takes over the Python signal handlers, and adds their restoration to `cleanup`."""
        for signal_number in _SIGNALS:
            handler = signal.getsignal(signal_number)
            is_default_sigterm = signal_number == signal.SIGTERM and handler == signal.SIG_DFL
            if callable(handler) or is_default_sigterm:
                self._handlers[signal_number] = handler if callable(handler) else _terminate
                cleanup.callback(self._restore, signal_number, handler)
                signal.signal(signal_number, self._receive)
        original_hook = sys.unraisablehook

        def report_unraisable(unraisable: Any) -> None:
            # A handler's exception is raised again later, so Python need not report it as lost.
            if unraisable.exc_value is not self.handler_error:
                original_hook(unraisable)

        cleanup.callback(setattr, sys, "unraisablehook", original_hook)
        sys.unraisablehook = report_unraisable

    def _restore(self, signal_number: int, handler: Any) -> None:
        """Puts the original handler back, unless the program has installed another one since."""
        if signal.getsignal(signal_number) == self._receive:
            signal.signal(signal_number, handler)

    def _receive(self, signal_number: int, _: FrameType | None) -> None:
        self._pending.append(signal_number)
        if self.is_interruptible:
            self.run_handlers()

    def run_handlers(self) -> None:
        """Runs the program's handler for each queued signal, in the order of arrival."""
        while self._pending:
            signal_number = self._pending.pop(0)
            try:
                self._handlers[signal_number](signal_number, sys._getframe())
            except BaseException as error:
                self.handler_error = error
                raise

    def deliver(self) -> None:
        """Handles the queued signals, and raises any exception that a handler has raised so far."""
        self.run_handlers()
        if self.handler_error is not None:
            raise self.handler_error


_deferrals: list[_SignalDeferral] = []  # the active ones, with the innermost last


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _current_deferral() -> _SignalDeferral | None:
    """Returns the innermost active deferral, or None if there is none in this thread."""
    return _deferrals[-1] if _deferrals and _in_main_thread() else None


@contextmanager
def defer_signals() -> Iterator[None]:
    """Defers signals until a `checkpoint` or the end of the context. It also works as a decorator.

    A generator must never yield from within this context, because it might not be resumed.
    """
    checkpoint()
    outer = _current_deferral()
    if not _in_main_thread() or (outer and not outer.is_interruptible):
        yield
        return
    deferral = _SignalDeferral()
    try:
        with ExitStack() as cleanup:
            deferral.install(cleanup)
            _deferrals.append(deferral)
            cleanup.callback(_deferrals.pop)
            yield
    finally:
        deferral.deliver()


def checkpoint() -> None:
    """Lets any deferred signals take effect here."""
    if deferral := _current_deferral():
        deferral.deliver()


def run_interruptibly(action: Callable[[], _T]) -> _T:
    """Runs a long action that is safe to abandon, with signals taking effect at once."""
    deferral = _current_deferral()
    if deferral is None or deferral.is_interruptible:
        return action()
    try:
        deferral.is_interruptible = True
        deferral.deliver()
        return action()
    finally:
        deferral.is_interruptible = False
        deferral.deliver()


def never_lose_signals(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Decorates a function so that signals take effect at once in it, and none is lost.

    Python ignores an exception in a finaliser. If a signal's handler raises one there, it is raised
    again at the next `checkpoint`, or when the function returns.
    """

    @wraps(function)
    def wrapper(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        with defer_signals():
            return run_interruptibly(partial(function, *arguments, **keywords))

    return wrapper
