"""Choosing the class that propagates an aircraft's errors, from the `guidance` setting."""

from zono_planner.settings.sections import Settings
from zono_planner.tube.recursion.path_step import PathStep
from zono_planner.tube.recursion.step import TubeStep
from zono_planner.tube.recursion.timed_step import TimedStep


def propagator_for(settings: Settings, satellites: int) -> TubeStep:
    """Return the error propagator for `settings.guidance`, for at most `satellites` satellites.

    Under `guidance: path` the aircraft follows a line over the ground. `TimedStep` models an
    aircraft that must also be at each point at a planned time.
    """
    kind = PathStep if settings.guidance == "path" else TimedStep
    return kind(settings, satellites)
