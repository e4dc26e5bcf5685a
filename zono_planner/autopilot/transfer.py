"""MAVLink's mission protocol: upload a mission, read it back, and compare.

Each step of the protocol is a generator that yields to wait, and is sent the next message, or
None when only time has passed. So the transfer reads from top to bottom and never blocks.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.link import Link
from zono_planner.formats.exports.mission import Command, Frame, Item
from zono_planner.health import Health, Level

TIMEOUT = 1.5
ITEM_TIMEOUT = 0.25
RETRIES = 5
ATTEMPTS = 3
"""Of the whole transfer, which the autopilot may also give up on a lossy link."""

_WAITS = (TIMEOUT,) * (1 + RETRIES)
_QUICK_WAITS = (ITEM_TIMEOUT,) * RETRIES
# Slow retries follow the quick ones, as ArduPilot repeats a lost request only once a second.
_ITEM_WAITS = _QUICK_WAITS + (TIMEOUT,) * RETRIES
_REQUESTS = ("MISSION_REQUEST_INT", "MISSION_REQUEST")
_WIRE_FRAMES = {
    Frame.ABOVE_SEA_LEVEL: mavlink.MAV_FRAME_GLOBAL_INT,
    Frame.NO_POSITION: mavlink.MAV_FRAME_MISSION,
    Frame.ABOVE_HOME: mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
}


class _Failure(Exception):
    """An attempt failed, and another may succeed."""


class _Refusal(Exception):
    """The autopilot said no."""


class Transfer:
    """Puts `items` on the autopilot. With `has_home`, item 0 is home, which ArduPilot rewrites."""

    def __init__(self, link: Link, items: Sequence[Item], has_home: bool, now: float) -> None:
        self.health = Health(Level.WARN, "uploading")
        self.finished = False
        self._link, self._items, self._has_home, self._now = link, items, has_home, now
        self._steps = self._run()
        next(self._steps)

    def advance(self, message: Any, now: float) -> None:
        """Go on with a message from the autopilot, or with None to check the time-outs."""
        if self.finished or getattr(message, "mission_type", 0) != mavlink.MAV_MISSION_TYPE_MISSION:
            return
        self._now = now
        try:
            self._steps.send(message)
        except StopIteration as end:
            self.health, self.finished = end.value, True

    def cancel(self) -> None:
        """Tell the autopilot that an unfinished transfer is given up."""
        if not self.finished:
            self._acknowledge(mavlink.MAV_MISSION_OPERATION_CANCELLED)

    def _run(self) -> Generator[None, Any, Health]:
        for _ in range(ATTEMPTS):
            try:
                yield from self._upload()
                yield from self._verify()
            except _Refusal as refusal:
                cause = str(refusal)
                break
            except _Failure as failure:
                cause = str(failure)
                self.cancel()
                yield from self._exchange(lambda: None, lambda _: False, [ITEM_TIMEOUT])
            else:
                return Health(Level.OK, f"uploaded and verified: {len(self._items)} items")
        return Health(Level.ERROR, f"failed: {cause}. Do not fly the mission on the autopilot")

    def _exchange(
        self, send: Callable[[], None], accepts: Callable[[Any], bool], waits: Sequence[float]
    ) -> Generator[None, Any, Any]:
        """Send before each of the `waits`. Return the first message accepted, or None."""
        for wait in waits:
            send()
            deadline = self._now + wait
            while self._now < deadline:
                message = yield
                if message is not None and accepts(message):
                    return message
        return None

    def _upload(self) -> Generator[None, Any, None]:
        count, sent = len(self._items), -1
        send = partial(self._link.out.mission_count_send, *self._link.target, count)
        while sent < count - 1:
            waits = _WAITS if sent < 0 else _ITEM_WAITS
            request = yield from self._exchange(send, partial(self._asks_beyond, sent), waits)
            if request is None:
                raise _Failure(f"the autopilot did not ask for item {sent + 1} of {count}")
            sent = request.seq
            send = partial(self._send_item, sent)
        # If the last acknowledgement is lost, ArduPilot answers a repeat with an error although
        # it has the mission. So only the first answer counts, and otherwise reading back decides.
        if not (yield from self._exchange(send, self._is_accepted, [ITEM_TIMEOUT])):
            yield from self._exchange(send, _is_kind("MISSION_ACK"), _QUICK_WAITS)

    def _asks_beyond(self, sent: int, message: Any) -> bool:
        """Return whether a new item is requested. A repeated request is answered on the spot."""
        _raise_if_refused(message)
        if message.get_type() not in _REQUESTS or message.seq >= len(self._items):
            return False
        if message.seq <= sent:
            self._send_item(message.seq)
        return bool(message.seq > sent)

    def _is_accepted(self, message: Any) -> bool:
        """Return whether the mission is accepted. A repeated request is still answered."""
        self._asks_beyond(len(self._items), message)
        return message.get_type() == "MISSION_ACK" and message.type == mavlink.MAV_MISSION_ACCEPTED

    def _send_item(self, seq: int) -> None:
        item = self._items[seq]
        self._link.out.mission_item_int_send(
            *self._link.target,
            seq,
            _WIRE_FRAMES[item.frame],
            item.command,
            int(seq == 0),
            1,
            *item.parameters,
            round(item.lat * 1e7),
            round(item.lon * 1e7),
            item.altitude,
        )

    def _verify(self) -> Generator[None, Any, None]:
        out, target = self._link.out, self._link.target
        ask = partial(out.mission_request_list_send, *target)
        listing = yield from self._exchange(ask, _is_kind("MISSION_COUNT"), _WAITS)
        if listing is None:
            raise _Failure("the autopilot did not send its mission back")
        if listing.count != len(self._items):
            raise _Failure(f"the autopilot holds {listing.count} items, not {len(self._items)}")
        for seq, item in enumerate(self._items):
            ask = partial(out.mission_request_int_send, *target, seq)
            stored = yield from self._exchange(ask, _is_kind("MISSION_ITEM_INT", seq), _ITEM_WAITS)
            if stored is None:
                raise _Failure(f"the autopilot did not send item {seq} back")
            if not (self._has_home and seq == 0) and not _matches(stored, item):
                raise _Failure(f"item {seq} on the autopilot differs from the one sent")
        self._acknowledge(mavlink.MAV_MISSION_ACCEPTED)

    def _acknowledge(self, result: int) -> None:
        self._link.out.mission_ack_send(*self._link.target, result)


def _is_kind(kind: str, seq: int | None = None) -> Callable[[Any], bool]:
    return lambda message: message.get_type() == kind and (seq is None or message.seq == seq)


def _raise_if_refused(message: Any) -> None:
    """Raise on a negative acknowledgement, but for the one that a repeated item draws."""
    harmless = (mavlink.MAV_MISSION_ACCEPTED, mavlink.MAV_MISSION_INVALID_SEQUENCE)
    if message.get_type() != "MISSION_ACK" or message.type in harmless:
        return
    if message.type == mavlink.MAV_MISSION_OPERATION_CANCELLED:
        raise _Failure("the autopilot cancelled the upload")
    result = mavlink.enums["MAV_MISSION_RESULT"].get(message.type)
    raise _Refusal(f"the autopilot refused it with {result.name if result else message.type}")


def _matches(stored: Any, item: Item) -> bool:
    """Compare what shapes the flight, to the precision that autopilots store. NaN differs."""
    if stored.command != item.command:
        return False
    if item.command == Command.CHANGE_SPEED:
        return (
            stored.param1 == item.parameters[0] and abs(stored.param2 - item.parameters[1]) < 0.05
        )
    return (
        stored.frame in (item.frame, _WIRE_FRAMES[item.frame])
        and abs(stored.x - item.lat * 1e7) <= 2
        and abs(stored.y - item.lon * 1e7) <= 2
        and abs(stored.z - item.altitude) < 0.05
        and (item.command != Command.LOITER_UNLIMITED or stored.param3 == item.parameters[2])
    )
