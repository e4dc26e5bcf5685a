"""The planned `paper` route, flown through MAVLink packets by an aircraft that banks with a lag."""

import math

import numpy as np
import pytest
import shapely

pytest.importorskip("pymavlink", reason="pymavlink is not installed (the `mavlink` extra)")

from benchmarks.autopilots import flown
from zono_planner import Planner, load_scenario
from zono_planner.simulation.judge import Obstacles


@pytest.fixture(scope="module")
def paper():
    scenario = load_scenario("paper")
    return scenario, Planner(scenario).plan()


@pytest.mark.parametrize("roll_lag", [0.2, 0.5])
@pytest.mark.parametrize("kind", ["PX4", "ArduPlane"])
def test_the_aircraft_reaches_the_goal_through_left_and_right_turns(paper, kind, roll_lag):
    scenario, plan = paper
    [flight] = plan.flights
    track = flown(scenario, plan, kind, roll_lag, seed=0)
    assert shapely.contains_xy(shapely.Polygon(flight.tube[-1]), *track.positions[-1])
    assert Obstacles(scenario.city, scenario.settings).clearance(track.positions) > 0
    left, right = flight.inputs[:, 1] > 0.2, flight.inputs[:, 1] < -0.2
    assert track.rolls[1:][left].mean() < -math.radians(5)
    assert track.rolls[1:][right].mean() > math.radians(5)
    assert np.abs(track.heights - plan.altitude).max() < scenario.settings.vehicle.vertical_margin
