"""Small planning problems, and checks of a flight that use Shapely and NumPy alone."""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import shapely

from support.blocks import city_of
from zono_planner import Aircraft, Planner, Pose, load_scenario
from zono_planner.settings.convert import settings_from
from zono_planner.world.city import City


@cache
def paper():
    return load_scenario("paper")


@cache
def planned(name="paper"):
    """A scenario and its plan, made once for the whole run."""
    scenario = load_scenario(name)
    return scenario, Planner(scenario).plan()


def tuned(scenario, **changes):
    """Change settings, as in tuned(scenario, altitude=80, vehicle={"radius": 2})."""
    settings = scenario.settings
    changes = {
        key: replace(getattr(settings, key), **value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }
    return replace(scenario, settings=replace(settings, **changes))


def among(*buildings, aircraft=(), **changes):
    """The bundled sky and area, with these buildings (see `city_of`) and aircraft."""
    city = city_of(*buildings, frame=paper().city.frame)
    return tuned(replace(paper(), city=city, aircraft=tuple(aircraft)), **changes)


def in_open_country(trip, **keys):
    """One trip under `guidance: path`, with the bundled sky, no buildings, and these keys."""
    settings = settings_from(
        {"preset": "field", "guidance": "path", "area": [-2e3, -2e3, 2e3, 2e3], **keys}
    )
    settings = replace(settings, gnss=replace(settings.gnss, time=paper().time))
    city = City.empty(paper().city.frame)
    return replace(paper(), settings=settings, city=city, aircraft=(trip,))


def pose(x, y, yaw_deg=None, altitude=None):
    return Pose(x, y, None if yaw_deg is None else math.radians(yaw_deg), altitude)


def aircraft(start, goal, name="uas", **more):
    return Aircraft(name, pose(*start), pose(*goal), **more)


def answer(scenario, start, goal, **more):
    """Plan one aircraft, and check its flight if it gets one."""
    wanted = aircraft(start, goal, **more)
    (result,) = Planner(scenario).plan(wanted).aircraft
    if result.status == "ok":
        assert_sound(scenario, result)
        assert_at(result.nominal[0], wanted.start, scenario.settings)
        assert_at(result.nominal[result.arrival_step], wanted.goal, scenario.settings)
        ends = [
            scenario.settings.altitude_or_default(end.altitude)
            for end in (wanted.start, wanted.goal)
        ]
        assert result.altitudes[[0, result.arrival_step]].tolist() == ends
    return result


def wind_of(settings):
    bearing = math.radians(settings.wind.from_deg)
    return -settings.wind.speed * np.array([math.sin(bearing), math.cos(bearing)])


def assert_at(state, wanted, settings=None):
    """A state is on a pose. In wind, the pose's yaw is the course over the ground."""
    course = state[2]
    if settings is not None and settings.wind.speed:
        east, north = state[3] * np.array([math.cos(course), math.sin(course)]) + wind_of(settings)
        course = math.atan2(north, east)
    turned = 0 if wanted.yaw is None else math.remainder(course - wanted.yaw, math.tau)
    assert math.hypot(state[0] - wanted.x, state[1] - wanted.y, turned) < 1e-9


def assert_flyable(states, inputs, settings):
    """The discrete model holds, with speed and turns within a tenth of their settings.

    States of three numbers begin level, at the cruise airspeed.
    """
    vehicle, dt, wind = settings.vehicle, settings.model.dt, wind_of(settings)
    lags = (vehicle.speed_lag, vehicle.turn_lag)
    shares = np.array([1 - math.exp(-dt / lag) if lag else 1.0 for lag in lags])
    rates = [states[0, 3:] if states.shape[1] == 5 else np.array([vehicle.speed, 0.0])]
    for command in inputs:
        rates.append(rates[-1] + shares * (command - rates[-1]))
    speed, turn_rate, yaw = *np.reshape(rates[1:], (-1, 2)).T, states[:-1, 2]
    moves = np.column_stack(
        [speed * np.cos(yaw) + wind[0], speed * np.sin(yaw) + wind[1], turn_rate]
    )
    np.testing.assert_allclose(np.diff(states[:, :3], axis=0), dt * moves, atol=1e-9, rtol=0)
    if states.shape[1] == 5:
        np.testing.assert_allclose(states[:, 3:], rates, atol=1e-8, rtol=0)
    assert (abs(inputs[:, 0] / vehicle.speed - 1) <= 0.1).all()
    airspeed = vehicle.speed if wind.any() or any(lags) else inputs[:, 0]
    assert (abs(inputs[:, 1] / airspeed) * vehicle.turn_radius <= 1.1).all()


def hulls(flight):
    tube = flight.tube if flight.steps else np.repeat(flight.tube, 2, axis=0)
    return shapely.convex_hull(shapely.multipoints(np.hstack([tube[:-1], tube[1:]])))


def heights(flight):
    """The lowest and highest altitude of each of `hulls`."""
    altitudes = flight.altitudes if flight.steps else np.repeat(flight.altitudes, 2)
    return np.sort(np.column_stack([altitudes[:-1], altitudes[1:]]))


def assert_sound(scenario, flight):
    settings, city = scenario.settings, scenario.city
    assert_flyable(flight.nominal, flight.inputs, settings)
    vehicle, rates = settings.vehicle, np.diff(flight.altitudes) / settings.model.dt
    assert ((-vehicle.sink_rate - 1e-9 <= rates) & (rates <= vehicle.climb_rate + 1e-9)).all()
    step, near = shapely.STRtree(city.footprints).query(hulls(flight), "dwithin", vehicle.radius)
    floors = heights(flight)[step, 0] - vehicle.vertical_margin
    assert not (city.forbidden[near] | (city.heights[near] > floors)).any()
    west, south, east, north = np.add(settings.area, [-1e-5, -1e-5, 1e-5, 1e-5])
    assert shapely.box(west, south, east, north).covers(shapely.multipoints(flight.states[:, :2]))


def least_gap(a, b, dt, headroom=np.inf):
    """The least distance between swept steps that share an instant, and are near in height."""
    first, second = hulls(a), hulls(b)
    starts = [f.departure + dt * np.arange(max(f.steps, 1)) for f in (a, b)]
    i, j = np.nonzero(abs(starts[0][:, None] - starts[1]) <= dt + 1e-9)
    ours, theirs = heights(a)[i], heights(b)[j]
    near = np.maximum(ours[:, 0] - theirs[:, 1], theirs[:, 0] - ours[:, 1]) <= headroom
    return shapely.distance(first[i[near]], second[j[near]]).min(initial=np.inf)


def assert_apart(scenario, plan):
    gap = 2 * scenario.settings.vehicle.radius + scenario.settings.traffic.separation
    for flight in plan.flights:
        assert_sound(scenario, flight)
    for a, b in combinations(plan.flights, 2):
        headroom = 2 * scenario.settings.vehicle.vertical_margin
        assert least_gap(a, b, plan.dt, headroom) > gap, (a.name, b.name)
