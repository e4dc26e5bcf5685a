"""The speeds, bank and heights that a flight needs, in the units of the autopilot's parameters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from zono_planner.autopilot.frames import coordinated_roll, has_valid_coordinates
from zono_planner.plans.plan import Plan
from zono_planner.settings.sections import Settings
from zono_planner.world.frame import LocalFrame


@dataclass(frozen=True)
class FlightExtremes:
    """The extremes of a flight. Speeds are calibrated airspeeds, and heights are above home."""

    preset: str
    """The name of the scenario's set of default settings, such as "field" for real aircraft."""
    is_bank_only: bool
    """Whether only the bank is commanded, as with the setting `guidance: path`. The autopilot then
    holds the speed and the height itself."""
    cruise_speed: float
    speed_error: float
    """The bound on the difference between the flown and the commanded airspeed."""
    min_speed_and_purpose: tuple[float, str]
    """The lowest commanded speed, and a phrase for messages that names the speed's setting."""
    max_speed_and_purpose: tuple[float, str]
    bank_deg: float
    climb_rate: float
    sink_rate: float
    min_height: float
    max_height: float
    max_distance_from_home: float
    """The greatest planned distance from home, plus the bound on the position error. It is 0 until
    both the plan and the home position are known."""

    @classmethod
    def of(
        cls,
        settings: Settings,
        plan: Plan | None,
        home: Any,
        home_altitude: float,
        airspeed_ratio: float,
        turn_efficiency: float,
    ) -> "FlightExtremes":
        """Return the extremes of `plan`. With no plan, assume level flight at `settings.altitude`.

        `home` is a HOME_POSITION message or None, and `home_altitude` is home's altitude in the
        plan's frame. `airspeed_ratio` is the true airspeed divided by the calibrated one.
        `turn_efficiency` is the measured turn rate divided by that of a coordinated turn at the
        same bank.
        """
        vehicle, wind = settings.vehicle, settings.wind
        is_bank_only = settings.guidance == "path"

        def calibrated(key: str) -> tuple[float, str]:
            """Return a speed setting as a calibrated airspeed, with its name for messages."""
            if is_bank_only:
                key = "speed"  # The autopilot holds the cruise speed throughout.
            speed = round(getattr(vehicle, key) / airspeed_ratio, 1)
            return speed, f"vehicle.{key} at this air density"

        # An efficiency below 1 calls for a steeper bank. An efficiency above 1 is taken as 1.
        turn_rate = vehicle.max_turn_rate / min(round(turn_efficiency, 1), 1)
        left_turn_roll = coordinated_roll(vehicle.speed, turn_rate)  # Negative.
        altitudes = plan.flights[0].altitudes if plan else np.full(2, settings.altitude)
        climb_rates = np.diff(altitudes) / settings.model.dt
        if is_bank_only:  # In a tailwind, the same slope needs a faster climb or descent.
            greatest_tailwind = wind.speed + wind.error  # The forecast, plus its error bound.
            climb_rates *= 1 + greatest_tailwind / vehicle.speed
        heights = altitudes - home_altitude
        return cls(
            preset=settings.preset,
            is_bank_only=is_bank_only,
            cruise_speed=calibrated("speed")[0],
            speed_error=vehicle.speed_error,
            min_speed_and_purpose=calibrated("min_speed"),
            max_speed_and_purpose=calibrated("max_speed"),
            bank_deg=round(-math.degrees(left_turn_roll)),
            climb_rate=climb_rates.max(initial=0),
            sink_rate=-climb_rates.min(initial=0),
            min_height=heights.min() - vehicle.vertical_margin,
            max_height=heights.max() + vehicle.vertical_margin,
            max_distance_from_home=_farthest_from_home(plan, home),
        )

    @property
    def max_allowed_stall_speed(self) -> float:
        """The highest stall speed in level flight that the aircraft may have.

        With a higher one, it would stall in the steepest turn at cruise speed. The limit is
        `cruise_speed` × √cos(bank), rounded down to 0.1 m/s.
        """
        speed = self.cruise_speed * math.sqrt(math.cos(math.radians(self.bank_deg)))
        return math.floor(10 * speed) / 10


def _farthest_from_home(plan: Plan | None, home: Any) -> float:
    if plan is None or home is None or not has_valid_coordinates(home):
        return 0.0
    home_position = LocalFrame(plan.origin).from_lon_lat(
        (home.longitude / 1e7, home.latitude / 1e7)
    )
    # The tube has a polygon for each step, which contains the aircraft's possible positions.
    tube_vertices = plan.flights[0].tube
    return math.ceil(np.linalg.norm(tube_vertices - home_position, axis=-1).max())
