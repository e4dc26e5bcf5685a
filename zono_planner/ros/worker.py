"""Slow work on a thread of its own, so that it blocks no callback."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from rclpy.exceptions import InvalidHandle
from rclpy.node import Node

from zono_planner.deadlines import interruptibly

T = TypeVar("T")


class Worker:
    """Runs one job at a time, and calls back with its outcome on the node's thread."""

    def __init__(self, node: Node) -> None:
        self._job: tuple[Future[Any], Callable[[Future[Any]], None]] | None = None
        self._stop = threading.Event()
        self._wake = node.create_guard_condition(self._finish)

    @property
    def busy(self) -> bool:
        """Whether a job is running, or its callback has yet to be called."""
        return self._job is not None

    def start(self, work: Callable[[], T], done: Callable[["Future[T]"], None]) -> None:
        """Start a job. Its thread is a daemon, so that Ctrl-C never waits for the job."""
        future: Future[T] = Future()
        self._job, self._stop = (future, done), threading.Event()
        work = partial(interruptibly, work, self._stop)
        threading.Thread(target=self._work, args=(work, future), daemon=True).start()

    def interrupt(self) -> None:
        """Make the job raise `Interrupted` when it next calls `check_deadline` or `is_past`."""
        self._stop.set()

    def _work(self, work: Callable[[], T], future: "Future[T]") -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        with suppress(InvalidHandle):  # The node may have been destroyed by now.
            self._wake.trigger()

    def _finish(self) -> None:
        if self._job and self._job[0].done():
            (future, done), self._job = self._job, None
            done(future)
