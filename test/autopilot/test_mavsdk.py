"""MAVSDK, an independent implementation, on the other side: in real time, over loopback."""

import queue
import random
import time
from contextlib import closing

import pytest

pytest.importorskip("mavsdk", minversion="4", reason="MAVSDK 4 is not installed")

import mavsdk
from mavsdk.plugins.mission_raw import MissionRaw
from mavsdk.plugins.mission_raw_server import MissionRawServer

from support.drawn_plans import drawn_flight, drawn_plan
from support.mavlink import Relay, free_port
from zono_planner.autopilot.bridge import Bridge
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.formats.exports.mission import mission_with_hold
from zono_planner.formats.exports.mission_files import qgc_plan_text
from zono_planner.health import Level
from zono_planner.settings.sections import Settings

PLAN = drawn_plan(drawn_flight([(10, 0), (14, 0.3), (14, -0.3)], hold=[(110, -0.3)]))
MISSION = mission_with_hold(PLAN, PLAN.flights[0])


def sdk_as(component, address):
    sdk = mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(component))
    assert sdk.add_any_connection(address) == mavsdk.ConnectionResult.SUCCESS
    return sdk


@pytest.fixture
def autopilot():
    """Yield the port of MAVSDK's mission server, and a queue of the missions that it accepts."""
    port, missions = free_port(), queue.Queue()
    with sdk_as(mavsdk.ComponentType.AUTOPILOT, f"udpin://127.0.0.1:{port}") as sdk:
        server = MissionRawServer(sdk.server_component())
        server.subscribe_incoming_mission(
            lambda result, plan, _: result.name == "SUCCESS" and missions.put(plan.mission_items)
        )
        yield port, missions


def assert_is_the_mission(items):
    assert [item.command for item in items] == [item.command for item in MISSION.items]
    for theirs, ours in zip(items, MISSION.items, strict=True):
        assert (theirs.x, theirs.y) == pytest.approx((ours.lat * 1e7, ours.lon * 1e7), abs=1)
        assert (theirs.param1, theirs.param2, theirs.param3, theirs.param4) == ours.parameters
        assert theirs.z == ours.altitude
        assert theirs.frame in ((2,) if ours.command == 178 else (3, 6))


def test_mavsdk_imports_the_plan_file(autopilot, tmp_path):
    (tmp_path / "route.plan").write_text(qgc_plan_text(MISSION))
    with sdk_as(mavsdk.ComponentType.GROUND_STATION, f"udpout://127.0.0.1:{autopilot[0]}") as sdk:
        importer = MissionRaw(sdk.first_autopilot(30))
        imported = importer.import_qgroundcontrol_mission(str(tmp_path / "route.plan"))
    assert_is_the_mission(imported.mission_items)


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_mavsdk_accepts_the_upload_and_gives_it_back(autopilot, loss):
    (port, missions), rng = autopilot, random.Random(1)
    with closing(Relay(port, lambda packet: rng.random() < loss)) as relay:
        options = BridgeOptions(connection=f"udpout:127.0.0.1:{relay.port}", send="mission")
        with closing(Bridge(options, Settings())) as bridge:
            bridge.follow(PLAN)
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline:
                bridge.tick(time.monotonic())
                relay.pump()
                if bridge.health["mission"].message.startswith(("uploaded", "failed")):
                    break
                time.sleep(0.002)
    # MAVSDK's server stores a mission, but has no checks to give a verdict.
    unsure = "uploaded and read back, but the autopilot has not said that it is valid"
    assert bridge.health["mission"] == (Level.WARN, unsure)
    assert bool(relay.dropped) == bool(loss)
    assert_is_the_mission(missions.get(timeout=30))
