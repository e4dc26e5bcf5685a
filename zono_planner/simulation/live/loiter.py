"""A simulated aircraft that circles under its own autopilot while it has no plan to fly."""

import math

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.model.loiter import LOITER_EXIT_LEAD_S, LoiterCircle, loiter_radius
from zono_planner.plans.scenario import Pose
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.settings.sections import Settings
from zono_planner.simulation.live.body import PhysicalAircraft, Sample
from zono_planner.simulation.live.receiver import Surroundings
from zono_planner.world.city import City

_ROOF_SEARCH_RADIUS = 400.0
"""The loiter is higher than every roof within this many metres of its centre."""


class Loiter:
    """Circles to the left round a point on the ground. The circle is not checked for safety.

    The aircraft climbs above the nearby roofs to escape GNSS multipath. Its navigation filter can
    bound multipath errors only with the predictions in a plan, and a loitering aircraft has none.

    `body` is the true aircraft and its sensors.
    """

    def __init__(
        self, body: PhysicalAircraft, circle: LoiterCircle, altitude: float, next_ns: int
    ) -> None:
        self.body, self._circle, self._altitude = body, circle, altitude
        self._has_chosen_altitude = False
        self.next_ns = next_ns
        """The time of the next sample."""

    @classmethod
    def around_point(
        cls, name: str, centre: Pose, settings: Settings, seed: int, now_ns: int
    ) -> "Loiter":
        """Return the loiter of a new aircraft, which appears on a circle round `centre`."""
        radius, speed = loiter_radius(settings), settings.vehicle.speed
        crab_angle = math.asin(np.clip(-settings.wind.forecast[1] / speed, -1, 1))
        # East, north, yaw, airspeed and turn rate, at the circle's southernmost point.
        start = np.array([centre.x, centre.y - radius, crab_angle, speed, speed / radius])
        circle = LoiterCircle(complex(centre.x, centre.y), radius)
        altitude = settings.altitude_or_default(centre.altitude)
        return cls(PhysicalAircraft(name, start, settings, seed), circle, altitude, now_ns)

    @classmethod
    def from_flight(cls, body: PhysicalAircraft) -> "Loiter":
        """Return the loiter into which an autopilot turns when the commands stop."""
        last, settings = body.sample, body.settings
        assert last is not None
        position, velocity = complex(*last.state[:2]), complex(*last.velocity)
        left_turn = 1
        circle = LoiterCircle.tangent_to(position, velocity, left_turn, settings)
        return cls(
            body, circle, last.altitude, last.time_ns + round(settings.model.dt * NS_PER_SECOND)
        )

    def command(self) -> Array:
        """Return the airspeed and the turn rate that the autopilot commands now."""
        last = self.body.sample
        if last is None:
            return np.zeros(2)
        turn_rate = self._circle.turn_rate(complex(*last.state[:2]), complex(*last.velocity))
        return np.array([self.body.settings.vehicle.speed, turn_rate])

    def step(
        self, world: Surroundings, wind_forecast: Array, next_plan: ScheduledFlight | None
    ) -> Sample:
        """Fly one step, and return the true state and the sensor readings after it."""
        last, settings, time_ns = self.body.sample, self.body.settings, self.next_ns
        command = self.command()
        # A plan that `follows_clock` departs at an exact time. For the last `LOITER_EXIT_LEAD_S`
        # seconds before that time, fly the plan's first airspeed and turn rate.
        if (
            next_plan
            and next_plan.follows_clock
            and time_ns > next_plan.start_ns - LOITER_EXIT_LEAD_S * NS_PER_SECOND
        ):
            command = next_plan.flight.rates[0]
        self.next_ns += round(settings.model.dt * NS_PER_SECOND)
        if not self._has_chosen_altitude:
            self._altitude, self._has_chosen_altitude = self._altitude_above_roofs(world.city), True
        altitude = self._altitude
        if last:
            max_altitude = last.altitude + settings.vehicle.climb_rate * settings.model.dt
            altitude = max(min(altitude, max_altitude), last.altitude)
        # The climb may pass through a building, which would block the GNSS signals. So ray-trace
        # the signals as if the aircraft had already reached the loiter's altitude.
        return self.body.step(
            world, time_ns, command, altitude, wind_forecast, min_traced_altitude=self._altitude
        )

    def _altitude_above_roofs(self, city: City) -> float:
        centre = shapely.Point(self._circle.centre.real, self._circle.centre.imag)
        # Footprints that block no GNSS signals, such as no-fly zones, are not buildings.
        is_building = city.blocks_signals
        is_near = shapely.dwithin(city.footprints, centre, _ROOF_SEARCH_RADIUS)
        tops = city.tops[is_building & is_near]
        highest_roof = float(tops[np.isfinite(tops)].max(initial=-math.inf))
        return max(self._altitude, highest_roof + 2 * self.body.settings.vehicle.vertical_margin)
