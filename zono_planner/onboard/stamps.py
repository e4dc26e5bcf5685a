"""Rejecting a timestamp from the future, which would make all later ones look out of order."""

_MAX_AHEAD_NS = 2_000_000_000
"""How far a sender's clock may be ahead of ours."""
_MAX_REJECTED = 4
"""After this many rejected stamps in a row, the sender's clock is assumed to have been adjusted,
and a jump is accepted. `_MAX_AHEAD_NS` still applies.
"""


class StampGate:
    """Checks the timestamps of one stream.

    A stamp may be ahead of our clock. If that offset has grown by more than 1.5 periods since the
    last accepted stamp, the stamp has jumped and is rejected.
    """

    def __init__(self) -> None:
        self._last_ahead_ns, self._rejected_count = _MAX_AHEAD_NS, 0

    def admit(self, stamp_ns: int, now_ns: int, period_ns: int) -> bool:
        """Return whether the next stamp is credible.

        `period_ns` is the expected time between stamps. A `now_ns` of 0 means that our clock has
        not started, and every stamp is then accepted.
        """
        if not now_ns:
            return True
        ahead_ns = max(stamp_ns - now_ns, 0)
        has_jumped = ahead_ns > self._last_ahead_ns + 3 * period_ns // 2
        if ahead_ns > _MAX_AHEAD_NS or (has_jumped and self._rejected_count < _MAX_REJECTED):
            self._rejected_count += 1
            return False
        self._last_ahead_ns, self._rejected_count = ahead_ns, 0
        return True
