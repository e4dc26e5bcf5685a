"""Telling a stamp that is ahead of its time, and would make the next ones look late."""

_FUTURE = 2_000_000_000
"""Nanoseconds by which a sender's clock may be ahead of ours."""


class Stamps:
    """Watches one stream. A steady lead over the clock passes, and a sudden leap does not."""

    def __init__(self) -> None:
        self._lead = _FUTURE

    def admit(self, time: int, now: int, period: int) -> bool:
        """Return whether the next stamp is credible. With no clock yet, `now` is 0 and any is."""
        if not now:
            return True
        before, self._lead = self._lead, max(time - now, 0)
        return self._lead <= min(before + 3 * period // 2, _FUTURE)
