"""A piece of planned trajectory that satisfies the discrete motion model exactly.

`settings.nominal_wind` is the wind that trajectories are computed in: the forecast, or zero if the
aircraft follows a path that is fixed to the ground.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.scenario import Pose
from zono_planner.plans.wind_triangle import heading_for_course
from zono_planner.settings.sections import Settings, VehicleSettings


class Segment(NamedTuple):
    """n steps of flight: `states` (n+1, 5), and the commands `inputs` (n, 2) between them.

    A command is an airspeed and a turn rate. A state is x, y, yaw, airspeed and turn rate. Its x
    and y are metres east and north of the point (`east`, `north`). Its airspeed and turn rate are
    those of the step that ends at the state. If `altitudes` (n+1,) is None, the aircraft stays at
    whatever altitude it has when it begins the segment.

    `length` is the distance flown through the air, in metres. The exception is a segment from
    `slice_as_segment`, whose length is measured over the ground.
    """

    states: Array
    inputs: Array
    length: float
    east: float = 0.0
    north: float = 0.0
    altitudes: Array | None = None

    def part(self, first: int, last: int) -> "Segment":
        """Return the part of this segment from state `first` to state `last`."""
        altitudes = None if self.altitudes is None else self.altitudes[first : last + 1]
        states, inputs = self.states[first : last + 1], self.inputs[first:last]
        part_airspeeds, all_airspeeds = states[1:, 3], self.states[1:, 3]
        length_fraction = float(part_airspeeds.sum() / all_airspeeds.sum()) if last > first else 0.0
        return Segment(
            states, inputs, length_fraction * self.length, self.east, self.north, altitudes
        )

    def with_altitudes(self, altitudes: Array | float) -> "Segment":
        """Return the segment flown at these altitudes: one for each state, or one for all."""
        column = np.empty(len(self.states))
        column[:] = altitudes
        return Segment(self.states, self.inputs, self.length, self.east, self.north, column)

    def positions_3d(self) -> Array:
        """Return (n+1, 3) east, north and altitude. The segment must have `altitudes`."""
        positions = self.states[:, :2] + (self.east, self.north)
        return np.column_stack([positions, np.asarray(self.altitudes)])


def wings_level_state(pose: Array, settings: Settings) -> Array:
    """Return the state at a pose with the cruise airspeed and the wings level."""
    return np.array([*pose[:3], settings.vehicle.speed, 0.0])


def launch_state(start: Pose, settings: Settings) -> Array:
    """Return the state in which a new flight begins: wings level, on the start's course."""
    # A `Pose`'s `yaw` is a course over the ground. A state's yaw is the heading of the nose.
    yaw = heading_for_course(start.yaw or 0.0, settings)
    return wings_level_state(np.array([start.x, start.y, yaw]), settings)


def rates_without_lag(inputs: Array) -> Array:
    """Return (n+1, 2) the airspeed and turn rate at each state, if commands act with no lag.

    Row 0 repeats the first command. With no commands, it is straight flight at the default speed.
    """
    return np.vstack([inputs[:1] if len(inputs) else [VehicleSettings().speed, 0.0], inputs])


def empty_segment(state: Array) -> Segment:
    """Return a segment that holds one state and no steps."""
    return Segment(np.array([state], dtype=float), np.empty((0, 2)), 0.0)


def roll_out(start: Array, inputs: Array, settings: Settings) -> Segment:
    """Return the flight from a state under these commands, in `settings.nominal_wind`."""
    dt, vehicle = settings.model.dt, settings.vehicle
    states = np.empty((len(inputs) + 1, 5))
    states[:, 3] = lagged(start[3], inputs[:, 0], vehicle.speed_lag, dt)
    states[:, 4] = lagged(start[4], inputs[:, 1], vehicle.turn_lag, dt)
    states[:, 2] = start[2] + dt * np.append(0, states[1:, 4].cumsum())
    velocities = states[1:, 3] * np.exp(1j * states[:-1, 2]) + complex(*settings.nominal_wind)
    offsets = dt * np.append(0, velocities.cumsum())
    states[:, 0], states[:, 1] = start[0] + offsets.real, start[1] + offsets.imag
    return Segment(states, inputs, dt * float(states[1:, 3].sum()))


def lagged(initial: float, commands: Array, lag: float, dt: float) -> Array:
    """Return (n+1,) the output of a first-order lag with a time constant of `lag` seconds."""
    if not (decay := lag_decay(lag, dt)):
        return np.append(initial, commands)
    outputs = accumulate(commands.tolist(), lambda y, u: u + decay * (y - u), initial=initial)
    return np.fromiter(outputs, float)


def lag_decay(lag: float, dt: float) -> float:
    """Return the fraction of a first-order lag's error that remains after one step."""
    return math.exp(-dt / lag) if lag else 0.0


def mean_delay(lag: float, dt: float) -> float:
    """Return the mean delay in seconds of a first-order lag's output, in the discrete model."""
    decay = lag_decay(lag, dt)
    return dt * decay / (1 - decay)


def has_no_wind_or_lag(settings: Settings) -> bool:
    """Return whether there is no wind and no lag.

    Two segments that meet in one pose can then be joined, whatever their speeds and turn rates.
    """
    vehicle = settings.vehicle
    return not (any(settings.nominal_wind) or vehicle.turn_lag or vehicle.speed_lag)


def slice_as_segment(states: Array, inputs: Array, first: int, last: int) -> Segment:
    """Return steps `first` to `last` as a segment, whose length is measured over the ground."""
    part = np.ascontiguousarray(states[first : last + 1])
    return Segment(part, np.ascontiguousarray(inputs[first:last]), ground_length(part))


def ground_length(states: Array) -> float:
    """Return the metres that a sequence of states covers over the ground."""
    displacements = states[1:, :2] - states[:-1, :2]
    return float(np.hypot(displacements[:, 0], displacements[:, 1]).sum())


def joined(segments: Sequence[Segment]) -> Segment:
    """Return the segments end to end, with multiples of 2π added to keep the yaw continuous."""
    first = segments[0]
    states = [first.states + np.array([first.east, first.north, 0, 0, 0])]
    yaw = states[0][-1, 2]
    for segment in segments[1:]:
        whole_turns = math.tau * round((yaw - segment.states[0, 2]) / math.tau)
        states.append(
            segment.states[1:] + np.array([segment.east, segment.north, whole_turns, 0, 0])
        )
        yaw = segment.states[-1, 2] + whole_turns
    inputs = np.concatenate([segment.inputs for segment in segments])
    length = sum(segment.length for segment in segments)
    return Segment(np.concatenate(states), inputs, length, altitudes=_joined_altitudes(segments))


def _joined_altitudes(segments: Sequence[Segment]) -> Array | None:
    """Return the altitudes of joined segments. A segment without altitudes flies level."""
    first_altitudes = next((s.altitudes for s in segments if s.altitudes is not None), None)
    if first_altitudes is None:
        return None
    parts = [first_altitudes[:1]]
    for segment in segments:
        if steps := len(segment.inputs):
            altitudes = segment.altitudes
            parts.append(np.full(steps, parts[-1][-1]) if altitudes is None else altitudes[1:])
    return np.concatenate(parts)
