"""The progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, float, float], None]
"""Takes the blocks done, the blocks in all, and the share of the work that is done."""


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Report]:
    """Shows the rate and the time left on stderr, if that is a terminal."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield lambda *_: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        "{task.description}",
        TimeRemainingColumn(),
        "left",
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1.0)
        began = time.monotonic()
        resumed: float | None = None

        def report(done: float, total: float, share: float) -> None:
            nonlocal resumed
            if resumed is None:
                resumed = done
                bar.reset(task, completed=share)  # type: ignore[arg-type]
            rate = (done - resumed) / max(time.monotonic() - began, 1e-3)
            text = f"{done:.0f}/{total:.0f} blocks, {rate:.1f} blocks/s,"
            bar.update(task, completed=share, description=text)

        yield report
