"""The compiled loop against a flight made of the library's own parts."""

from dataclasses import replace

import numpy as np
import pytest

from support.flown import flown
from support.problems import planned, tuned
from support.textbook import arc, feedback
from zono_planner import Planner
from zono_planner.gnss.signals import signals_of
from zono_planner.model.motion import wrap
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.observation import PlannedStep
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.monte_carlo.draws import draw, no_errors, random_errors
from zono_planner.simulation.rays import RayTracer
from zono_planner.simulation.weather import BIAS_HOLD_S
from zono_planner.timescales import gps_seconds


def case_of(scenario, flight):
    return SimulationCase(scenario, flight, RayTracer(scenario.city, scenario.settings))


def compiled_flight(case, draws):
    return flown(case, draws)[0][0]


def library_flight(scenario, case, draws):
    """Return the track, the rays that were lost and the commands that were saturated."""
    settings, flight, frame = scenario.settings, case.flight, scenario.city.frame
    dt, names, vehicle = settings.model.dt, case.signals.names, settings.vehicle
    columns = [scenario.sky.names.index(name) for name in names]
    ekf = Ekf(settings, frame.origin)
    truth = flight.states[0] + draws.initial[0, :3]
    ekf.start_at(truth + draws.initial[0, 3:], flight.initial)
    track, lost, saturated = [truth[:2]], 0, 0
    for k in range(1, flight.steps + 1):
        nominal = flight.states[k - 1], flight.inputs[k - 1]
        command = feedback(ekf.state, *nominal, flight.gains[k - 1], vehicle)
        saturated += abs(command[1]) == vehicle.max_turn_rate
        truth = arc(truth, command, dt) + draws.process_noise[0, k - 1]
        truth[:2] += draws.disturbances[0, k - 1]
        ekf.predict(command, dt, (nominal[0][2], nominal[1][0]))

        time, position = (
            gps_seconds(scenario.time) + k * dt,
            np.append(truth[:2], settings.altitude),
        )
        sent = frame.from_ecef(
            scenario.sky.positions_at_transmission(frame.to_ecef(position), time)
        )[columns]
        rays = case.tracer.trace(truth[:2], case.signals.satellite_positions[k])
        biases = draws.bounded.bias_fractions[0, k] * (rays.envelope + settings.gnss.bias_floor)
        ranges = np.linalg.norm(sent - position, axis=1)
        ranges += biases + draws.range_noise[0, k] * ranges / (sent - position)[:, 2]
        if settings.gnss.clock == "unknown":
            ranges += [1e3 * ord(name[0]) * (k % 7) for name in names]
        received = {name: ranges[s] for s, name in enumerate(names) if not rays.blocked[s]}
        step = PlannedStep.of(flight, k)
        lost += len(step.satellites.keys() - received.keys())
        ekf.monitor.reset()  # The simulated filter excludes nothing.
        signals = signals_of(scenario.sky, frame.to_ecef(position), time, received)
        ekf.update(time, signals, float(wrap(truth[2] + draws.compass[0, k])), step)
        track.append(truth[:2])
    return np.array(track), lost, saturated


def with_two_constellations(scenario):
    """Rename every other satellite as one of Galileo's, so that there are two clocks."""
    orbits = [
        orbit._replace(satellite="E" + orbit.satellite[1:]) if index % 2 else orbit
        for index, orbit in enumerate(scenario.sky._orbits)
    ]
    return replace(scenario, sky=type(scenario.sky)(orbits, is_almanac=True))


@pytest.mark.parametrize("clock", ["unknown", "synced", "two"])
def test_the_loop_flies_as_the_library_does(clock):
    gnss = {"clock": "synced" if clock == "synced" else "unknown", "bias_floor": 0.5}
    scenario = tuned(planned()[0], gnss=gnss, vehicle={"wind_bound": 0.2})
    if clock == "two":
        scenario = with_two_constellations(scenario)
    flight = Planner(scenario).plan().flights[0]
    # In a taller city and with less room to turn, satellites are lost and commands saturate.
    taller = replace(
        scenario.city, heights=scenario.city.heights * np.where(scenario.city.heights > 65, 1.1, 1)
    )
    scenario = tuned(replace(scenario, city=taller), vehicle={"max_turn_rate": 0.33})
    case, rng = case_of(scenario, flight), np.random.default_rng(3)
    bounded = random_errors(case, 1, rng)
    draws = draw(case, replace(bounded, bias_fractions=0.1 * bounded.bias_fractions), rng)
    track, lost, saturated = library_flight(scenario, case, draws)
    assert lost > 0
    assert saturated > 0
    assert np.abs(compiled_flight(case, draws) - track).max() < 1e-3


def test_a_flight_far_from_its_nominal_meets_every_wall():
    scenario, plan = planned()
    case, rng = case_of(scenario, plan.flights[0]), np.random.default_rng(0)
    draws = draw(case, random_errors(case, 1, rng), rng)
    draws.initial[0] = [150, 0, 0, 0, 0, 0]
    shortlisted = compiled_flight(case, draws)
    case.discs[:, 2] = 0
    assert np.array_equal(compiled_flight(case, draws), shortlisted)
    case.discs[:, 2] = 1e3
    assert not np.array_equal(compiled_flight(case, draws), shortlisted)


def test_with_no_noise_the_aircraft_is_off_its_nominal_only_by_the_drift_of_its_arcs():
    scenario, plan = planned()
    case = case_of(scenario, plan.flights[0])
    draws = draw(case, no_errors(case, 1), np.random.default_rng(0))
    for noise in (draws.initial, draws.process_noise, draws.compass, draws.range_noise):
        noise[:] = 0
    off = np.hypot(*(compiled_flight(case, draws) - case.flight.states[:, :2]).T)
    first_turn = np.flatnonzero(np.abs(case.flight.inputs[:, 1]) > 1e-9)[0]
    assert off[: first_turn + 1].max() < 1e-6
    assert 0.3 < off.max() < 2 * 15 * 0.2  # Half a step to the side, from each end of a turn.


def test_random_biases_and_winds_fill_their_bounds_and_are_held():
    scenario, plan = planned()
    bounded = random_errors(case_of(scenario, plan.flights[0]), 200, np.random.default_rng(0))
    assert 0.99 < np.abs(bounded.bias_fractions).max() <= 1
    assert 0.99 < np.linalg.norm(bounded.disturbances, axis=-1).max() <= 1
    changes = np.flatnonzero(np.diff(bounded.bias_fractions[0, :, 0]))
    assert np.diff(changes) * plan.dt == pytest.approx(BIAS_HOLD_S)
    assert len(np.unique(bounded.bias_fractions[:, 0, 0])) == 200
