"""Routes for fixed-wing drones, with a bounded risk of collision under GNSS noise and multipath.

What `__all__` lists is the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zono_planner.errors import InputError
    from zono_planner.formats.plan_file import load_plan
    from zono_planner.formats.scenario_file import load_scenario
    from zono_planner.gnss.signals import Signal
    from zono_planner.onboard.onboard import Onboard
    from zono_planner.planning.planner import Planner
    from zono_planner.plans.scenario import Aircraft, Pose
    from zono_planner.sets.probabilistic import ProbabilisticZonotope
    from zono_planner.sets.zonotope import Zonotope
    from zono_planner.simulation.monte_carlo.validation import validate
    from zono_planner.tube.step_sets import step_sets

__version__ = "0.1.0"
__all__ = [
    "Aircraft",
    "InputError",
    "Onboard",
    "Planner",
    "Pose",
    "ProbabilisticZonotope",
    "Signal",
    "Zonotope",
    "load_plan",
    "load_scenario",
    "step_sets",  # Returns the probabilistic zonotope of the state at each step of a flight.
    "validate",
]

# Imported on first use, so that an onboard node does not load the planner.
_MODULES = {
    "Aircraft": "plans.scenario",
    "InputError": "errors",
    "Onboard": "onboard.onboard",
    "Planner": "planning.planner",
    "Pose": "plans.scenario",
    "ProbabilisticZonotope": "sets.probabilistic",
    "Signal": "gnss.signals",
    "Zonotope": "sets.zonotope",
    "load_plan": "formats.plan_file",
    "load_scenario": "formats.scenario_file",
    "step_sets": "tube.step_sets",
    "validate": "simulation.monte_carlo.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
