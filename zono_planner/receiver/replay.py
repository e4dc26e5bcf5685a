"""Replays a GNSS receiver log at its recorded rate multiplied by a speed factor."""

from collections.abc import Iterator

from zono_planner.errors import InputError
from zono_planner.formats.receivers.observations import parse_observations
from zono_planner.formats.receivers.ubx import UbxStream, is_ubx
from zono_planner.formats.text import decode, printable, read_bytes
from zono_planner.gnss.measurements import RawEpoch
from zono_planner.health import Health, Level, Waiting
from zono_planner.settings.sections import Limits

_CHUNK_SIZE = 512
"""A u-blox log is parsed this many bytes at a time, so that an ephemeris becomes known only when
the replay reaches it.
"""
_LONGEST_PAUSE_S = 60.0
"""A longer gap in the log is shortened to this."""


class Replay:
    """Plays the epochs of a u-blox or RINEX log. `stream` is the u-blox parser, or None."""

    def __init__(self, path: str, speed: float, limits: Limits) -> None:
        # `limits` caps the file's size. `allow_truncated` accepts a compressed log that was cut
        # short.
        data, self._display_name = read_bytes(path, limits, allow_truncated=True), printable(path)
        self.stream = stream = UbxStream() if is_ubx(data) else None
        self._epochs: Iterator[RawEpoch]
        if stream is None:
            self._epochs = iter(
                parse_observations(decode(data, self._display_name), self._display_name)
            )
        else:
            chunks = (
                data[start : start + _CHUNK_SIZE] for start in range(0, len(data), _CHUNK_SIZE)
            )
            self._epochs = (epoch for chunk in chunks for epoch in stream.feed(chunk))
        self._next_epoch = next(self._epochs, None)
        if self._next_epoch is None:
            raise InputError(
                f"{self._display_name}: holds no UBX-RXM-RAWX message with a known time"
            )
        # The ROS node starts to call `poll` only once its topic has a subscriber. `Waiting` is a
        # `Health` that the node does not log as a warning.
        self.health: Health = Waiting(Level.WARN, "waiting for a subscriber to play the log to")
        self._speed = speed
        self._due_s: float | None = None

    def poll(self, now_s: float) -> list[RawEpoch]:
        """Return the next epoch, if it is due. Playback begins at the first call."""
        epoch = self._next_epoch
        due_s = now_s if self._due_s is None else self._due_s
        if epoch is None or now_s < due_s:
            return []
        self._next_epoch = next(self._epochs, None)
        if self._next_epoch is None:
            self.health = Health(Level.WARN, f"{self._display_name}: the log has ended")
        else:
            self.health = Health(Level.OK, f"playing {self._display_name}")
            pause_s = min(max(self._next_epoch.stamp - epoch.stamp, 0), _LONGEST_PAUSE_S)
            self._due_s = due_s + pause_s / self._speed
        return [epoch]

    def close(self) -> None:
        """Stop playing the log."""
        self._next_epoch = None
