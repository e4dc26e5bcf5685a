"""When a search must stop: at its deadline, or when another thread interrupts it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

T = TypeVar("T")
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class Interrupted(Exception):
    """The work was given up for something more urgent."""


class OutOfTime(Exception):
    """The deadline of the enclosing `with until(deadline)` block has passed."""


def is_past(deadline: float) -> bool:
    """Return whether a `time.monotonic` deadline has passed.

    Raise `Interrupted` if the caller runs under `interruptibly(work, stop)` and `stop` is set.
    """
    if (stop := _stop.get()) and stop.is_set():
        raise Interrupted
    return time.monotonic() > deadline


def interruptibly(work: Callable[[], T], stop: Event) -> T:
    """Call `work`. Once `stop` is set, `is_past` and `check_deadline` raise `Interrupted` in it."""
    token = _stop.set(stop)
    try:
        return work()
    finally:
        _stop.reset(token)


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Make `check_deadline` raise `OutOfTime` in this block, once the deadline has passed."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_deadline() -> None:
    """Raise `OutOfTime` or `Interrupted` if work must stop. Call this often in long loops."""
    if is_past(_deadline.get()):
        raise OutOfTime
