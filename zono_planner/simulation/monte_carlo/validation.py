"""`validate`: checking a plan's stated risk by simulated flights on the nonlinear model."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral

import numpy as np

from zono_planner.errors import InputError
from zono_planner.plans.compatibility import check_plan_matches_scenario
from zono_planner.plans.guidance import check_not_autopilot_mission
from zono_planner.plans.plan import Flight, Plan, Refusal
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import Limits
from zono_planner.simulation.monte_carlo.campaign import Campaign
from zono_planner.simulation.monte_carlo.report import Report
from zono_planner.simulation.monte_carlo.tally import Outcome, Tally
from zono_planner.tube.kernels import warn_if_uncompiled

BIAS_MODES = ("traced", "worst", "none")
_MAX_THREADS = 16
_TOTAL_SAMPLE_TRACKS, _MIN_SAMPLE_TRACKS = 250, 10
"""How many tracks are kept for plots: for the whole fleet, and the least per aircraft."""


def validate(
    scenario: Scenario,
    plan: Plan,
    flights: int = 1000,
    *,
    bias: str = "traced",
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Simulate the whole plan many times, and test whether its stated risk holds.

    `flights` is the number of runs. Each run flies all the aircraft together. The scenario
    describes the simulated world. The plan supplies the filter, the feedback law and the tube of
    allowed positions. The risk is the stated probability of leaving that tube.

    `bias` chooses the multipath biases and other bounded errors. "traced" finds the multipath
    bounds by ray tracing at the true position, and draws each error at random within its bound.
    "worst" puts the errors at their bounds, so as to push the aircraft towards the nearest
    obstacle. "none" leaves only the Gaussian errors.

    A seed gives the same report on any number of cores. `progress` is called with the number of
    finished runs and the total number. Raises `InputError` if the plan was not made for the
    scenario's place and time.
    """
    _check_request(flights, bias, seed, scenario.settings.limits)
    check_plan_matches_scenario(plan, scenario)
    for flight in plan.flights:  # The planned flights, one for each aircraft.
        check_not_autopilot_mission(flight)  # Raises if this package cannot steer the flight.
        _check_finite(flight)
    warn_if_uncompiled()  # Without its Cython modules, the simulation is very slow.
    seed, risk = int(seed), scenario.settings.risk
    fleet_size, threads = len(plan.flights), min(_cores(), _MAX_THREADS)
    run_count = int(flights) if fleet_size > 0 else 0
    tallies = [
        Tally(flight, max(_TOTAL_SAMPLE_TRACKS // fleet_size, _MIN_SAMPLE_TRACKS))
        for flight in plan.flights
    ]
    pool = ThreadPoolExecutor(threads, "validate")
    try:
        # A `Campaign` prepares what all the runs share, in parallel, and can then fly any run.
        campaign = Campaign(scenario, plan, bias, seed, pool.map)
        for runs_done, outcomes in _run_batches(campaign, run_count, pool, max_pending=2 * threads):
            for tally, outcome in zip(tallies, outcomes, strict=True):
                tally.add(outcome)
            if progress:
                progress(runs_done, run_count)
    finally:
        pool.shutdown(cancel_futures=True)
    # Some flaws of a plan need no simulation to find, such as a tube that touches an obstacle.
    aircraft_reports = tuple(
        tally.report(risk, fleet_size, plan_flaws)
        for tally, plan_flaws in zip(tallies, campaign.flaws(), strict=True)
    )
    # A `Refusal` stands for an aircraft for which the planner found no flight.
    unplanned = tuple(item for item in plan.aircraft if isinstance(item, Refusal))
    return Report(aircraft_reports, unplanned, risk, bias, seed)


def _run_batches(
    campaign: Campaign, run_count: int, pool: ThreadPoolExecutor, max_pending: int
) -> Iterator[tuple[int, list[Outcome]]]:
    """Yield, for each batch in order, the number of runs finished so far and the batch's outcomes.

    While one batch is awaited, at most `max_pending` later batches are queued or running.
    """
    pending: deque[tuple[int, Future[list[Outcome]]]] = deque()
    size = campaign.batch_size
    for first in range(0, run_count, size):
        runs = range(first, min(first + size, run_count))
        pending.append((runs.stop, pool.submit(campaign.fly, runs)))
        is_last_batch = runs.stop == run_count
        while pending and (len(pending) > max_pending or is_last_batch):
            runs_done, future = pending.popleft()
            yield runs_done, future.result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_request(run_count: int, bias: str, seed: int, limits: Limits) -> None:
    for name, value, least in (("flights", run_count, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r:.60}")
    if run_count > limits.flights:
        raise InputError(f"{run_count} flights are more than limits.flights ({limits.flights})")
    if bias not in BIAS_MODES:
        raise InputError(f"bias must be one of {', '.join(BIAS_MODES)}, not {bias!r:.60}")


def _check_finite(flight: Flight) -> None:
    for name in ("states", "inputs", "gains", "tube"):
        if not np.isfinite(getattr(flight, name)).all():
            raise InputError(f"aircraft {flight.name!r}: {name} must hold finite numbers only")
