"""Decides where Ctrl-C, SIGTERM and other signals take effect.

Python runs a signal's handler between any two of its instructions. If those belong to a callback
from C, such as HDF5 writing through a file object, the handler's exception is lost together with
the callback's work. So code that must not be cut short runs within `held`, where a signal only
takes effect at a `checkpoint`, in an `interruptible` call, or at the end.

Python handles signals in the main thread alone, so in other threads all of this does nothing.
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

_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class Terminated(SystemExit):
    """SIGTERM came, and the program has no handler for it. It ends with the usual status."""


def _terminate(number: int, _: FrameType | None) -> NoReturn:
    raise Terminated(128 + number)


class _Hold:
    """Stands in for the program's signal handlers, and runs them when it is told to.

    Attributes:
        raised: The exception of a handler. It is raised again wherever it might have been lost.
    """

    def __init__(self) -> None:
        self.is_open = False
        self.raised: BaseException | None = None
        self._handlers: dict[int, _Handler] = {}
        self._pending: list[int] = []

    def install(self, undo: ExitStack) -> None:
        for number in _SIGNALS:
            handler = signal.getsignal(number)
            if callable(handler) or (number == signal.SIGTERM and handler == signal.SIG_DFL):
                self._handlers[number] = handler if callable(handler) else _terminate
                undo.callback(self._restore, number, handler)
                signal.signal(number, self._receive)
        undo.callback(setattr, sys, "unraisablehook", report := sys.unraisablehook)
        sys.unraisablehook = lambda lost: None if lost.exc_value is self.raised else report(lost)

    def _restore(self, number: int, handler: Any) -> None:
        if signal.getsignal(number) == self._receive:  # else the program has chosen another since
            signal.signal(number, handler)

    def _receive(self, number: int, _: FrameType | None) -> None:
        self._pending.append(number)
        if self.is_open:
            self.run_handlers()

    def run_handlers(self) -> None:
        while self._pending:
            number = self._pending.pop(0)
            try:
                self._handlers[number](number, sys._getframe())
            except BaseException as error:
                self.raised = error
                raise

    def check(self) -> None:
        self.run_handlers()
        if self.raised is not None:
            raise self.raised


_holds: list[_Hold] = []


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _innermost() -> _Hold | None:
    return _holds[-1] if _holds and _in_main_thread() else None


@contextmanager
def held() -> Iterator[None]:
    """Puts signals off. Never yield from within it, for the generator might not be resumed."""
    checkpoint()
    outer = _innermost()
    if not _in_main_thread() or (outer and not outer.is_open):
        yield
        return
    hold = _Hold()
    try:
        with ExitStack() as undo:
            hold.install(undo)
            _holds.append(hold)
            undo.callback(_holds.pop)
            yield
    finally:
        hold.check()


def checkpoint() -> None:
    """Lets the signals that have come take effect here."""
    if hold := _innermost():
        hold.check()


def interruptible(action: Callable[[], _T]) -> _T:
    """Runs a long action that may be abandoned at any point."""
    hold = _innermost()
    if hold is None or hold.is_open:
        return action()
    try:
        hold.is_open = True
        hold.check()
        return action()
    finally:
        hold.is_open = False
        hold.check()


def unmissable(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Lets signals take effect at once in the function, and none be lost in a finaliser."""

    @wraps(function)
    def call(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        with held():
            return interruptible(partial(function, *arguments, **keywords))

    return call
