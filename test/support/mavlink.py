"""The other end of a bridge: a mission store, a lossy relay, and a bench on simulated time."""

import math
import socket

import pytest

pytest.importorskip("pymavlink", reason="pymavlink is not installed (the `mavlink` extra)")

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.banking import SimulatedAutopilot
from zono_planner.autopilot.bridge import TICK, Bridge
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.settings.sections import Settings


def loopback_socket(kind=socket.SOCK_DGRAM):
    """Return a non-blocking socket on a free port of 127.0.0.1."""
    end = socket.socket(type=kind)
    end.bind(("127.0.0.1", 0))
    end.setblocking(False)
    return end


def free_port():
    with loopback_socket() as end:
        return end.getsockname()[1]


class Relay:
    """Passes UDP packets between whoever sends to `port` and `server`, unless `drops(packet)`."""

    def __init__(self, server, drops=lambda packet: False):
        self.drops, self.passed, self.dropped = drops, 0, 0
        self._socket, self._server, self._client = loopback_socket(), ("127.0.0.1", server), None
        self.port = self._socket.getsockname()[1]

    def pump(self):
        while True:
            try:
                packet, sender = self._socket.recvfrom(4096)
            except BlockingIOError:
                return
            if sender != self._server:
                self._client = sender
            if self.drops(packet):
                self.dropped += 1
            else:
                self.passed += 1
                self._socket.sendto(
                    packet, self._client if sender == self._server else self._server
                )

    def close(self):
        self._socket.close()


def message_id(packet):
    """Return the number of the message in a MAVLink 2 packet."""
    return int.from_bytes(packet[7:10], "little")


class MissionStore:
    """The autopilot's side of the mission protocol, with ArduPilot's habits.

    It asks with MISSION_REQUEST, once a second, answers a stray item with an error, and stores
    frames without `_INT` and whole metres of radius. On ArduPlane, item 0 reads back as home.
    """

    def __init__(self, plane):
        self.items, self.uploads = [], 0
        self.refusal = None
        """The index of an item, or -1 for the count, and the result to refuse it with."""
        self.tamper = lambda item: None
        self._plane, self._out, self._count, self._asked = plane, plane.out, None, math.inf

    def serve(self, messages, now):
        for message in messages:
            if handler := getattr(self, f"_on_{message.get_type().lower()}", None):
                handler(message, (message.get_srcSystem(), message.get_srcComponent()), now)
        if self._count is not None and now - self._asked >= 1:
            self._ask(now)

    def _ask(self, now):
        self._out.mission_request_send(*self._sender, len(self.items))
        self._asked = now

    def _refuses(self, index, sender):
        if refuses := self.refusal and self.refusal[0] == index:
            self._out.mission_ack_send(*sender, self.refusal[1])
            self._count = None
        return refuses

    def _on_mission_count(self, message, sender, now):
        self.uploads += 1
        if not self._refuses(-1, sender):
            self.items, self._count, self._sender = [], message.count, sender
            self._ask(now)

    def _on_mission_item_int(self, item, sender, now):
        if self._count is None:
            self._out.mission_ack_send(*sender, mavlink.MAV_MISSION_ERROR)
        elif item.seq != len(self.items):
            self._out.mission_ack_send(*sender, mavlink.MAV_MISSION_INVALID_SEQUENCE)
        elif not self._refuses(item.seq, sender):
            item.frame, item.param3 = 3 if item.frame == 6 else 0, int(item.param3)
            if item.seq == 0 and self._plane.kind == "ArduPlane":
                item.x, item.y, item.z = 1, 2, 3
            self.tamper(item)
            self.items.append(item)
            if len(self.items) < self._count:
                self._ask(now)
            else:
                self._count = None
                self._out.mission_ack_send(*sender, mavlink.MAV_MISSION_ACCEPTED)

    def _on_mission_request_list(self, message, sender, now):
        if self._count is None:
            self._out.mission_count_send(*sender, len(self.items))
        else:
            self._out.mission_ack_send(*sender, mavlink.MAV_MISSION_DENIED)

    def _on_mission_request_int(self, message, sender, now):
        item = self.items[message.seq]
        item.target_system, item.target_component = sender
        self._out.send(item)


class Bench:
    """A bridge and a simulated autopilot, joined through a relay."""

    def __init__(self, kind, **options):
        self.plane = SimulatedAutopilot(kind)
        self.store = MissionStore(self.plane)
        self.relay = Relay(int(self.plane.address.rpartition(":")[2]))
        connection = f"udpout:127.0.0.1:{self.relay.port}"
        self.bridge = Bridge(BridgeOptions(connection=connection, **options), Settings())
        self.now, self.orientation = 0.0, None
        self.heard = []
        """Each (time, message) that has reached the autopilot."""

    def run(self, seconds, command=None, until=lambda: False):
        """Let time pass, with a fresh (speed, turn rate) every 0.2 s if one is given."""
        for tick in range(round(seconds / TICK)):
            if command and tick % 10 == 0:
                self.bridge.steering.command(*command, self.now)
            self.orientation = self.bridge.tick(self.now) or self.orientation
            self.relay.pump()
            messages = self.plane.exchange(self.now)
            self.store.serve(messages, self.now)
            self.heard += [(self.now, message) for message in messages]
            self.relay.pump()
            self.plane.fly(TICK)
            self.now += TICK
            if until():
                return

    def times(self, kind):
        return [time for time, message in self.heard if message.get_type() == kind]

    def last(self, kind):
        return [message for _, message in self.heard if message.get_type() == kind][-1]

    def close(self):
        for part in (self.bridge, self.relay, self.plane):
            part.close()


def assert_harmless(messages):
    """Fail on anything outside a list that holds no way to arm or to change mode."""
    kinds = {
        *("HEARTBEAT", "COMMAND_LONG", "SET_ATTITUDE_TARGET", "SET_POSITION_TARGET_GLOBAL_INT"),
        *("MISSION_COUNT", "MISSION_ITEM_INT", "MISSION_REQUEST_LIST", "MISSION_REQUEST_INT"),
        *("MISSION_ACK", "ODOMETRY"),
    }
    commands = {
        mavlink.MAV_CMD_SET_MESSAGE_INTERVAL,
        mavlink.MAV_CMD_REQUEST_MESSAGE,
        mavlink.MAV_CMD_GUIDED_CHANGE_SPEED,
    }
    assert {message.get_type() for message in messages} <= kinds
    assert {m.command for m in messages if m.get_type() == "COMMAND_LONG"} <= commands
    # ArduPilot takes a mission item whose `current` is 2 or 3 for a guided-mode command.
    assert {m.current for m in messages if m.get_type() == "MISSION_ITEM_INT"} <= {0, 1}
