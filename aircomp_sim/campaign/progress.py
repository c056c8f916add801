"""The progress bar that a run shows in a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ProgressCallback = Callable[[float, float, float], None]
"""Takes the blocks done, the total blocks, and the completed fraction of the work."""


@contextmanager
def progress_bar(enabled: bool) -> Iterator[ProgressCallback]:
    """Provides a callback that shows the rate and the time left if stderr is a terminal."""
    if not (enabled and sys.stderr and sys.stderr.isatty()):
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
        start_time = time.monotonic()
        blocks_at_start: float | None = None

        def report(blocks_done: float, total_blocks: float, fraction_done: float) -> None:
            nonlocal blocks_at_start
            if blocks_at_start is None:  # blocks from before a resumption do not count for the rate
                blocks_at_start = blocks_done
                bar.reset(task, completed=fraction_done)  # type: ignore[arg-type]
            rate = (blocks_done - blocks_at_start) / max(time.monotonic() - start_time, 1e-3)
            text = f"{blocks_done:.0f}/{total_blocks:.0f} blocks, {rate:.1f} blocks/s,"
            bar.update(task, completed=fraction_done, description=text)

        yield report
