"""Choosing the class that propagates an aircraft's errors, from the `guidance` setting."""

from zono_planner.settings.sections import Settings
from zono_planner.tube.recursion.path_step import PathStep
from zono_planner.tube.recursion.step import TubeStep
from zono_planner.tube.recursion.timed_step import TimedStep


def tube_step_for(settings: Settings, max_satellites: int) -> TubeStep:
    """Return the object that advances the bounds on an aircraft's errors by one time step.

    Under `guidance: path` it is a `PathStep`, for an aircraft that follows a line over the ground.
    Otherwise it is a `TimedStep`, for one that must also be at each point at a planned time.
    """
    kind = PathStep if settings.guidance == "path" else TimedStep
    return kind(settings, max_satellites)
