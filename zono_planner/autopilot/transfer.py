"""MAVLink's mission protocol: upload a mission, read it back, rewind it, and check its validity.

Each step of the protocol is a generator that yields to wait, and resumes with the next message, or
with None when only time has passed. The code of a transfer is thus sequential, but never blocks.

To rewind a mission is to make its first item the current one.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.link import Link
from zono_planner.autopilot.verdict import MissionValidity
from zono_planner.formats.exports.items import Command, Frame, Item
from zono_planner.health import Health, Level

TIMEOUT_S = 1.5
ITEM_TIMEOUT_S = 0.25
MESSAGE_RETRIES = 5
TRANSFER_ATTEMPTS = 3
"""On a lossy link the autopilot may cancel a transfer, which is then begun again."""

_TIMEOUTS_S = (TIMEOUT_S,) * (1 + MESSAGE_RETRIES)
"""The time to wait after each sending of a message: the first, and then each retry."""
_QUICK_TIMEOUTS_S = (ITEM_TIMEOUT_S,) * MESSAGE_RETRIES
# Slow retries follow the quick ones, as ArduPilot repeats a lost request only once a second.
_ITEM_TIMEOUTS_S = _QUICK_TIMEOUTS_S + (TIMEOUT_S,) * MESSAGE_RETRIES
_REQUESTS = ("MISSION_REQUEST_INT", "MISSION_REQUEST")
_WIRE_FRAMES: dict[int, int] = {
    Frame.ABOVE_SEA_LEVEL: mavlink.MAV_FRAME_GLOBAL_INT,
    Frame.ABOVE_HOME: mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT,
    mavlink.MAV_FRAME_GLOBAL_TERRAIN_ALT: mavlink.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT,
}
_NO_COORDINATE = 2**31 - 1
"""INT32_MAX, which MAVLink uses for an x or y that is not given."""
_STATES_WITH_A_MISSION = (
    mavlink.MISSION_STATE_NOT_STARTED,
    mavlink.MISSION_STATE_ACTIVE,
    mavlink.MISSION_STATE_PAUSED,
)
_DO_NOT_FLY = "Do not fly the mission on the autopilot"
# Advice for when the autopilot requires a take-off or a landing. The ROS parameter `into` names an
# existing mission, into which the route is inserted.
_MISSING_ITEM_ADVICE = ". Set the parameter `into` to a mission file with that take-off or landing"


class _RetryableError(Exception):
    """An attempt failed, and another may succeed."""


class _Rejection(Exception):
    """The autopilot rejected the mission, so another attempt would fail too."""


class Transfer:
    """Puts `items` on the autopilot.

    With `has_home`, item 0 is the home position, which the autopilot rewrites. Only ArduPilot has
    such an item.
    """

    def __init__(self, link: Link, items: Sequence[Item], has_home: bool, now_s: float) -> None:
        self.health = Health(Level.WARN, "uploading")
        self.finished = False
        """Whether the exchange has ended. `health` may still turn OK, if PX4 later finds that it
        can fly the mission."""
        # `_validity.can_run` is whether PX4 allows Mission mode, or None until PX4 reports it.
        # `_validity.reason` is why the autopilot, PX4 or ArduPilot, rejected the mission.
        self._validity = MissionValidity()
        self._may_become_valid = False  # True while PX4 has the mission, but cannot fly it yet.
        self._link, self._items, self._has_home, self._now_s = link, items, has_home, now_s
        self._steps = self._run()
        next(self._steps)

    def advance(self, message: Any, now_s: float) -> None:
        """Advance the transfer with a message from the autopilot, or None to check time-outs."""
        if message is not None:
            self._validity.on_message(message)
        # PX4 reports again when a mission that it could not fly becomes flyable.
        if self._may_become_valid and self._validity.can_run:
            self.health, self._may_become_valid = self._verified(), False
        if self.finished or getattr(message, "mission_type", 0) != mavlink.MAV_MISSION_TYPE_MISSION:
            return
        self._now_s = now_s
        try:
            self._steps.send(message)
        except StopIteration as end:
            self.health, self.finished = end.value, True

    def cancel(self) -> None:
        """Cancel the transfer on the autopilot, unless it has finished."""
        if not self.finished:
            self._acknowledge(mavlink.MAV_MISSION_OPERATION_CANCELLED)

    def _run(self) -> Generator[None, Any, Health]:
        for _ in range(TRANSFER_ATTEMPTS):
            try:
                yield from self._upload()
                yield from self._read_back()
                mission_current = yield from self._rewind()
            except _Rejection as refusal:
                cause = str(refusal)
                break
            except _RetryableError as failure:
                cause = str(failure)
                self.cancel()
                yield from self._pause(ITEM_TIMEOUT_S)
            else:
                return (yield from self._check_validity(mission_current))
        return Health(Level.ERROR, f"failed: {cause}. {_DO_NOT_FLY}")

    def _verified(self) -> Health:
        return Health(Level.OK, f"uploaded and verified: {len(self._items)} items")

    def _pause(self, seconds: float) -> Generator[None, Any, None]:
        yield from self._exchange(lambda: None, lambda _: False, [seconds])

    def _exchange(
        self, send: Callable[[], None], accepts: Callable[[Any], bool], timeouts_s: Sequence[float]
    ) -> Generator[None, Any, Any]:
        """Send and wait, once for each time-out. Return the first accepted message, or None."""
        for wait in timeouts_s:
            send()
            deadline = self._now_s + wait
            while self._now_s < deadline:
                message = yield
                if message is not None and accepts(message):
                    return message
        return None

    def _upload(self) -> Generator[None, Any, None]:
        count, last_sent_seq = len(self._items), -1
        send = partial(self._link.codec.mission_count_send, *self._link.target, count)
        while last_sent_seq < count - 1:
            timeouts_s = _TIMEOUTS_S if last_sent_seq < 0 else _ITEM_TIMEOUTS_S
            request = yield from self._exchange(
                send, partial(self._handle_item_request, last_sent_seq), timeouts_s
            )
            if request is None:
                raise _RetryableError(
                    f"the autopilot did not ask for item {last_sent_seq + 1} of {count}"
                )
            last_sent_seq = request.seq
            send = partial(self._send_item, last_sent_seq)
        # If the last acknowledgement is lost, ArduPilot answers a repeat with an error although it
        # has the mission. So only the answer to the first sending can reject the mission. If that
        # answer is lost, reading the mission back shows whether it arrived.
        if not (yield from self._exchange(send, self._is_accepted, [ITEM_TIMEOUT_S])):
            yield from self._exchange(send, _is_kind("MISSION_ACK"), _QUICK_TIMEOUTS_S)

    def _handle_item_request(self, last_sent_seq: int, message: Any) -> bool:
        """Return whether a new item is requested. If an old item is requested, resend it."""
        _raise_if_refused(message)
        if message.get_type() not in _REQUESTS or message.seq >= len(self._items):
            return False
        if message.seq <= last_sent_seq:
            self._send_item(message.seq)
        return bool(message.seq > last_sent_seq)

    def _is_accepted(self, message: Any) -> bool:
        """Return whether the mission is accepted. Raise if refused. Resend any requested item."""
        self._handle_item_request(last_sent_seq=len(self._items) - 1, message=message)
        return message.get_type() == "MISSION_ACK" and message.type == mavlink.MAV_MISSION_ACCEPTED

    def _send_item(self, seq: int) -> None:
        item = self._items[seq]
        if seq == len(self._items) - 1:
            self._validity = MissionValidity()  # Earlier messages were about the previous mission.
        self._link.codec.mission_item_int_send(
            *self._link.target,
            seq,
            _WIRE_FRAMES.get(item.frame, item.frame),
            item.command,
            int(seq == 0),
            item.auto_continue,
            *item.parameters,
            *(_coordinate(value, item.frame) for value in (item.lat, item.lon)),
            item.altitude,
        )

    def _read_back(self) -> Generator[None, Any, None]:
        codec, target = self._link.codec, self._link.target
        ask = partial(codec.mission_request_list_send, *target)
        listing = yield from self._exchange(ask, _is_kind("MISSION_COUNT"), _TIMEOUTS_S)
        if listing is None:
            raise _RetryableError("the autopilot did not send its mission back")
        if listing.count != len(self._items):
            raise _RetryableError(
                f"the autopilot holds {listing.count} items, not {len(self._items)}"
            )
        for seq, item in enumerate(self._items):
            ask = partial(codec.mission_request_int_send, *target, seq)
            stored = yield from self._exchange(
                ask, _is_kind("MISSION_ITEM_INT", seq), _ITEM_TIMEOUTS_S
            )
            if stored is None:
                raise _RetryableError(f"the autopilot did not send item {seq} back")
            if not (self._has_home and seq == 0) and not _matches(stored, item):
                raise _RetryableError(f"item {seq} on the autopilot differs from the one sent")
        self._acknowledge(mavlink.MAV_MISSION_ACCEPTED)

    def _rewind(self) -> Generator[None, Any, Any]:
        """Make the first item current, since ArduPilot keeps its item index across uploads.

        Returns the MISSION_CURRENT that shows it, or None from an autopilot that sends none.
        """
        link, first_seq = self._link, int(self._has_home)
        # After a rewind, the autopilot skips ahead to the first navigation item.
        navigation_seqs = (
            seq for seq, item in enumerate(self._items) if seq >= first_seq and item.is_navigation
        )
        first_navigation_seq = next(navigation_seqs, first_seq)
        replies = []

        def is_rewound(message: Any) -> bool:
            if message.get_type() == "MISSION_CURRENT":
                replies.append(message)
                return bool(message.seq <= first_navigation_seq)
            return False

        def rewind() -> None:
            # Send both the command and the older message, as PX4 before 1.15 knows only the latter.
            link.command(mavlink.MAV_CMD_DO_SET_MISSION_CURRENT, 0)
            link.codec.mission_set_current_send(*link.target, 0)
            link.command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_MISSION_CURRENT)

        mission_current = yield from self._exchange(rewind, is_rewound, _TIMEOUTS_S)
        if mission_current is None and replies:
            raise _Rejection(
                f"the autopilot stays at item {replies[-1].seq}, and would start there"
            )
        return mission_current

    def _check_validity(self, mission_current: Any) -> Generator[None, Any, Health]:
        """Return the transfer's final health. `mission_current` is the result of `_rewind`."""
        state = mission_current.mission_state if mission_current else mavlink.MISSION_STATE_UNKNOWN
        run_prearm_checks = partial(self._link.command, mavlink.MAV_CMD_RUN_PREARM_CHECKS)
        is_ardupilot = self._has_home
        if is_ardupilot:
            run_prearm_checks()
        yield from self._pause(TIMEOUT_S)  # Give the autopilot time to check the mission.
        if not is_ardupilot:
            self._validity.can_run = None  # Discard any result from before the check had finished.
            yield from self._exchange(run_prearm_checks, self._has_prearm_result, _TIMEOUTS_S)
        can_run, reason = self._validity.can_run, self._validity.reason
        if reason and not can_run:
            needs_takeoff_or_landing = "required" in reason
            advice = _MISSING_ITEM_ADVICE if needs_takeoff_or_landing else ""
            return Health(Level.ERROR, f"failed: the autopilot says: {reason}{advice}")
        if can_run is False:
            self._may_become_valid = mission_current is not None
            cause = "the mission is invalid, or the autopilot has no position yet"
            return Health(Level.ERROR, f"uploaded, but the autopilot will not fly it: {cause}")
        if state == mavlink.MISSION_STATE_NO_MISSION:
            return Health(Level.ERROR, f"failed: the autopilot reports no mission. {_DO_NOT_FLY}")
        if mission_current and (can_run or state in _STATES_WITH_A_MISSION or is_ardupilot):
            return self._verified()
        unconfirmed = "that it is valid" if mission_current else "which item is current"
        return Health(
            Level.WARN, f"uploaded and read back, but the autopilot has not said {unconfirmed}"
        )

    def _has_prearm_result(self, message: Any) -> bool:
        """Return whether the pre-arm checks have given a result, or are not supported."""
        unsupported = mavlink.MAV_CMD_RUN_PREARM_CHECKS, mavlink.MAV_RESULT_UNSUPPORTED
        if message.get_type() == "COMMAND_ACK" and (message.command, message.result) == unsupported:
            return True
        return self._validity.can_run is not None

    def _acknowledge(self, result: int) -> None:
        self._link.codec.mission_ack_send(*self._link.target, result)


def _coordinate(value: float, frame: int) -> int:
    """Return x or y as it is sent: degrees times 1e7, or unscaled if it is not a position."""
    scaled = value * (1 if frame == Frame.NO_POSITION else 1e7)
    return round(scaled) if abs(scaled) < _NO_COORDINATE else _NO_COORDINATE


def _is_kind(kind: str, seq: int | None = None) -> Callable[[Any], bool]:
    return lambda message: message.get_type() == kind and (seq is None or message.seq == seq)


def _raise_if_refused(message: Any) -> None:
    """Raise on a negative MISSION_ACK, except INVALID_SEQUENCE, which a resent item causes."""
    harmless = (mavlink.MAV_MISSION_ACCEPTED, mavlink.MAV_MISSION_INVALID_SEQUENCE)
    if message.get_type() != "MISSION_ACK" or message.type in harmless:
        return
    if message.type == mavlink.MAV_MISSION_OPERATION_CANCELLED:
        raise _RetryableError("the autopilot cancelled the upload")
    result = mavlink.enums["MAV_MISSION_RESULT"].get(message.type)
    raise _Rejection(f"the autopilot refused it with {result.name if result else message.type}")


def _matches(stored: Any, item: Item) -> bool:
    """Return whether the fields that affect the flight are equal, to the stored precision."""
    if stored.command != item.command:
        return False
    if item.command == Command.JUMP:
        return bool(stored.param1 == item.parameters[0])
    if item.command == Command.CHANGE_SPEED:
        return (
            stored.param1 == item.parameters[0] and abs(stored.param2 - item.parameters[1]) < 0.05
        )
    return not (item.is_navigation and item.has_position) or (
        stored.frame in (item.frame, _WIRE_FRAMES.get(item.frame))
        and abs(stored.x - item.lat * 1e7) <= 2
        and abs(stored.y - item.lon * 1e7) <= 2
        and abs(stored.z - item.altitude) < 0.05
        and (item.command != Command.LOITER_UNLIMITED or stored.param3 == item.parameters[2])
    )
