"""Addresses, each kind of port, and what arrives on one besides the autopilot's packets."""

import os
import random
import select
import socket
import tty
from contextlib import closing

import pytest

from support.mavlink import free_port, loopback_socket, mavlink
from zono_planner import InputError
from zono_planner.autopilot.link import Link
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.health import Level


def heartbeat(system=1, component=1):
    out = mavlink.MAVLink(None, system, component)
    return out.heartbeat_encode(1, 3, 0, 15, 4).pack(out)


def heard(link, now=0.0):
    """Return what a link receives, once its port has something."""
    select.select([link._port.fd], [], [], 10)
    return [message.get_type() for message in link.receive(now)]


def test_there_is_no_default_address():
    with pytest.raises(InputError, match="connection is required"):
        Link(BridgeOptions().connection, 1, 1)


@pytest.mark.parametrize(
    "address",
    ["14550", "udp://127.0.0.1:9", "udpin:127.0.0.1", "tcp:127.0.0.1:70000", "a.tlog", "tcp:..:9"],
)
def test_an_address_of_another_form_is_refused(address):
    with pytest.raises(InputError, match="connection must be udpin:HOST:PORT"):
        Link(address, 1, 1)


def test_udpin_answers_its_sender_and_hears_the_target_alone():
    port = free_port()
    with closing(Link(f"udpin:127.0.0.1:{port}", 1, 1)) as link, loopback_socket() as plane:
        link.receive(0)
        plane.sendto(heartbeat(2) + heartbeat(1, 100) + heartbeat() * 2, ("127.0.0.1", port))
        assert heard(link) == ["HEARTBEAT"] * 2
        link.command(512, 49)
        plane.settimeout(10)
        assert mavlink.MAVLink(None).parse_char(plane.recv(300)).param1 == 49


def test_noise_on_the_line_is_outlived():
    port, rng = free_port(), random.Random(0)
    with closing(Link(f"udpin:127.0.0.1:{port}", 1, 1)) as link, loopback_socket() as plane:
        link.receive(0)
        for _ in range(200):
            noise = rng.choice([b"", b"\xfd", b"\xfe", heartbeat()[:12]]) + rng.randbytes(40)
            plane.sendto(noise, ("127.0.0.1", port))
            assert set(heard(link)) <= {"HEARTBEAT"}
        plane.sendto(heartbeat() * 30, ("127.0.0.1", port))
        assert "HEARTBEAT" in heard(link)


def test_tcp_waits_for_its_server_and_reconnects(capsys):
    with loopback_socket(socket.SOCK_STREAM) as server:
        link = Link(f"tcp:127.0.0.1:{server.getsockname()[1]}", 1, 1)
        link.receive(0)
        assert link.fault == "Connection refused"
        server.listen()
        server.settimeout(10)
        for now in (2, 4):
            link.receive(now)
            with server.accept()[0] as plane:
                plane.send(heartbeat())
                assert heard(link, now) == ["HEARTBEAT"]
            heard(link, now)
            assert link.fault == "closed by the other end"
    assert capsys.readouterr().out == ""


def test_a_serial_port_is_read_and_its_loss_is_reported():
    pytest.importorskip("serial")
    plane, device = os.openpty()
    tty.setraw(device)
    with closing(Link(f"{os.ttyname(device)},57600", 1, 1)) as link:
        link.receive(0)
        os.write(plane, heartbeat())
        assert heard(link) == ["HEARTBEAT"]
        os.close(plane)
        os.close(device)
        assert heard(link) == []
        assert link.fault


def test_a_silent_autopilot_is_an_error_and_gets_no_setpoints(bench):
    rig = bench("ArduPlane", source_system=255)
    rig.run(1, (15, 0))
    assert rig.bridge.health["link"] == (Level.OK, "connected to ArduPilot")
    assert rig.last("HEARTBEAT").get_srcSystem() == 255
    rig.relay.drops = lambda packet: packet[5] == 1
    rig.run(6, (15, 0))
    assert rig.bridge.health["link"].level == Level.ERROR
    assert max(rig.times("SET_ATTITUDE_TARGET") + rig.times("HEARTBEAT")) < 4.6
