"""A progress bar on a terminal, and silence elsewhere."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_S = 0.5
"""Work that ends within this time shows no bar, which saves importing the `rich` library."""
_REFRESH_S = 0.1


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes the work done and the total.

    A spinner and a clock move even while that function is not called.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    bar = _Bar(label)
    bar.start()
    try:
        yield bar.report
    finally:
        bar.finished.set()
        bar.join()


class _Bar(threading.Thread):
    """Draws the latest report until the work is finished."""

    def __init__(self, label: str) -> None:
        super().__init__(daemon=True)
        self._label, self._counts = label, (0, 0)
        self.finished = threading.Event()

    def report(self, done: int, total: int) -> None:
        self._counts = done, total

    def run(self) -> None:
        if self.finished.wait(_DELAY_S):
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

        columns = SpinnerColumn(), self._label, BarColumn(), TimeElapsedColumn()
        console = Console(stderr=True)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(self._label, total=None)
            while not self.finished.wait(_REFRESH_S):
                done, total = self._counts
                bar.update(task, completed=done, total=total if total > 1 else None)
