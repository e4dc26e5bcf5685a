"""Acting on each message once, when several subscriptions to its topic each deliver a copy.

A node subscribes to one topic several times, with different QoS, in order to match any publisher.
"""

from collections import deque

_HISTORY_LENGTH = 200


class DuplicateFilter:
    """Recognises the copies of a message by the time at which the middleware sent it."""

    def __init__(self) -> None:
        self._seen_ns: deque[int] = deque(maxlen=_HISTORY_LENGTH)

    def is_new(self, sent_ns: int) -> bool:
        """Return whether to act on a message. Always True if `sent_ns` is 0 (unknown).

        When an older message arrives late, the newer ones are deliberately forgotten. Suppose that
        A is sent before B, and one subscription loses A, so that the copies arrive as B, A, B. The
        second copy of B then counts as new, so the newest message is the last one acted on.
        """
        if sent_ns and sent_ns in self._seen_ns:
            return False
        while self._seen_ns and self._seen_ns[-1] > sent_ns:
            self._seen_ns.pop()
        self._seen_ns.append(sent_ns)
        return True
