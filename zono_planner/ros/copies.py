"""Acting on each message once, when several subscriptions to its topic each deliver a copy."""

from collections import deque

_HISTORY_LENGTH = 200


class DuplicateFilter:
    """Recognises the copies of a message by the time at which the middleware sent it."""

    def __init__(self) -> None:
        self._seen_ns: deque[int] = deque(maxlen=_HISTORY_LENGTH)

    def is_new(self, sent_ns: int) -> bool:
        """Return whether to act on a message. Always True if `sent_ns` is 0 (unknown).

        A retransmitted old message may arrive after a newer message, and be acted on last. So this
        method forgets all messages that were sent after the one that it accepts. The next copy of
        the newer message then counts as new, and overrides the old message.
        """
        if sent_ns and sent_ns in self._seen_ns:
            return False
        while self._seen_ns and self._seen_ns[-1] > sent_ns:
            self._seen_ns.pop()
        self._seen_ns.append(sent_ns)
        return True
