"""Plans drawn by hand, for testing what reads a plan without waiting for the planner."""

from datetime import UTC, datetime

import numpy as np

from support.textbook import advance
from zono_planner.model.feedback import Gain
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.segment import rates_without_lag
from zono_planner.settings.sections import Origin, Settings

DT = 0.2
SPEED = 15.0
SLALOM = ((20, 0.0), (26, 0.3), (20, 0.0), (40, -0.3), (25, 0.0))


def drawn_flight(legs=SLALOM, *, name="uas1", hold=(), start=(-100.0, -50.0, 0.4), width=6.0):
    """Roll out `legs`, then `hold`, both as (steps, turn rate). The tube is a regular 16-gon."""
    rates = [rate for steps, rate in (*legs, *hold) for _ in range(steps)]
    inputs = np.column_stack([np.full(len(rates), SPEED), rates])
    states = [np.array(start)]
    for command in inputs:
        states.append(advance(states[-1], command, DT))
    states = np.array(states)
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    bounds = np.tile([0.0, 7.25, np.nan], (len(states), 1))
    bounds[0] = np.nan
    arrival = sum(steps for steps, _ in legs)
    return Flight(
        name=name,
        departure=0.0,
        length=arrival * SPEED * DT,
        arrival_step=arrival,
        states=states,
        rates=rates_without_lag(inputs),
        altitudes=np.full(len(states), 65.0),
        inputs=inputs,
        gains=Gain(Settings()).for_yaws(states[:-1, 2]),
        tube=states[:, None, :2] + width * np.column_stack([np.cos(angles), np.sin(angles)]),
        satellites=("G02", "G07", "E11"),
        bias_bounds=bounds,
        filter_variances=(np.sqrt(5) + bounds / 3) ** 2,
        alphas=np.full(len(states), 5.1),
        initial=Uncertainty.initial(Settings()),
    )


def drawn_plan(*aircraft):
    """A plan over Tokyo, with one slalom unless aircraft are given."""
    time = datetime(2022, 2, 17, 18, tzinfo=UTC)
    return Plan(Origin(35.685, 139.766, 40.0), time, DT, 65.0, aircraft or (drawn_flight(),))
