"""What `zono-planner plan` prints: lines for people, and entries for its JSON document.

The planner's answer for an aircraft is a flight or a refusal. A flight's tube is the region that
the aircraft may occupy. Under `guidance: autopilot` that region is called a corridor, and no
probability of leaving it is stated. A hold is the circling after the goal. A remedy is a change to
the scenario that turns a refusal into a flight. The risk is the probability of leaving the tube,
per flight or per step.
"""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from zono_planner.cli.tables import table_lines
from zono_planner.formats.text import printable
from zono_planner.planning.departure_times import DelayedPlan
from zono_planner.plans.measures import satellites_used, tube_widths
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.refusal import Refusal
from zono_planner.plans.scenario import Scenario
from zono_planner.plots.scene import CORRIDOR_NOTE
from zono_planner.settings.sections import Settings
from zono_planner.timescales import utc_text

NeededSatellites = Mapping[str, list[str]]
"""By aircraft name, each satellite whose loss alone would make the flight unsafe. An aircraft that
was not checked is absent."""


def idealised_defaults_warning(settings: Settings) -> str:
    """Return a warning that lists the real effects that `preset: paper` ignores, or "".

    That preset holds the idealised defaults of the research paper on which the planner is based.
    """
    wind, vehicle, gnss = settings.wind, settings.vehicle, settings.gnss
    values_by_assumption = {
        "no wind": (wind.speed, wind.error, wind.gust, vehicle.wind_bound),
        "no lags": (vehicle.turn_lag, vehicle.speed_lag),
        "no compass bias": (vehicle.compass_error_deg,),
        "no airspeed bias": (vehicle.speed_error,),
        "no slowly varying range errors": (gnss.slow_error, gnss.bias_floor),
    }
    assumed = ", ".join(text for text, values in values_by_assumption.items() if not any(values))
    if settings.preset != "paper" or not assumed:
        return ""
    return f"`preset: paper` assumes {assumed}. For a real flight, set `preset: field`."


def summary_lines(
    scenario: Scenario, plan: Plan, needed_satellites: NeededSatellites, planning_time_s: float
) -> list[str]:
    """Return a headline, and a line for each aircraft."""
    risk, is_corridor = scenario.settings.risk, scenario.settings.guidance == "autopilot"
    names = [printable(answer.name) for answer in plan.aircraft]
    headline = f"{scenario.name}: planned {len(plan.flights)} of {len(names)} aircraft"
    headline += f" in {planning_time_s:.2f} s"
    if not is_corridor:
        headline += f", at a risk of {risk.probability:g} per {risk.per}"
    lines, width = [headline], max(map(len, names))
    for name, answer in zip(names, plan.aircraft, strict=True):
        if isinstance(answer, Refusal):
            lines.append(f"  {name:<{width}}  {answer.status}: {printable(answer.message)}")
        else:
            text = _flight_text(answer, plan.dt, needed_satellites)
            lines.append(f"  {name:<{width}}  ok: {text}")
    return [*lines, CORRIDOR_NOTE] if is_corridor else lines


def answer_entry(
    answer: Flight | Refusal, dt: float, needed_satellites: NeededSatellites
) -> dict[str, Any]:
    """Return the JSON entry of a flight or a refusal."""
    entry: dict[str, Any] = {"name": answer.name, "status": answer.status}
    if isinstance(answer, Refusal):
        return entry | {"message": answer.message} | _refusal_facts(answer)
    widths, timeline, arrival_step = tube_widths(answer), answer.timeline(dt), answer.arrival_step
    # Each step has an interval of possible times. Durations use the middles of the intervals.
    elapsed = timeline.mid_times - timeline.mid_times[0]
    return entry | {
        "guidance": answer.guidance,
        "departure": answer.departure,
        "length": answer.length,
        "duration": round(float(elapsed[arrival_step]), 6),
        "arrival": timeline.intervals[arrival_step].tolist(),
        "hold": round(float(elapsed[-1] - elapsed[arrival_step]), 6),
        "median_width": float(np.median(widths)),
        "greatest_width": float(widths.max()),
        "fewest_satellites": int(satellites_used(answer).min()) if answer.steps else None,
        "needed_satellites": needed_satellites.get(answer.name),
    }


def departure_time_entries(
    scenario: Scenario, plans: Sequence[DelayedPlan], best: DelayedPlan
) -> list[dict[str, Any]]:
    """Return a JSON entry for each departure time that was tried.

    `plan --within HOURS` makes one plan for each of several delays of the departure.
    """
    return [
        {
            "time": utc_text(scenario.time + timedelta(seconds=candidate.delay_s)),
            "delay": candidate.delay_s,
            "status": next(
                (a.status for a in candidate.plan.aircraft if isinstance(a, Refusal)), "ok"
            ),
            "length": candidate.length if candidate.plan.flights else None,
            "greatest_width": candidate.greatest_width if candidate.plan.flights else None,
            "best": candidate is best and bool(candidate.plan.flights),
        }
        for candidate in plans
    ]


def departure_time_table(entries: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a table of the departure times tried, and a line on how to repeat the best plan."""
    rows = [
        {
            "time": entry["time"],
            "status": entry["status"],
            "length": "-" if entry["length"] is None else f"{entry['length']:.0f} m",
            "widest tube": "-" if entry["length"] is None else f"{entry['greatest_width']:.1f} m",
            "": "best" if entry["best"] else "",
        }
        for entry in entries
    ]
    lines = table_lines(rows)
    for entry in entries:
        if entry["best"] and entry["delay"]:
            lines.append(
                f"The plan leaves {entry['delay']:.0f} s later than the scenario says. To plan it"
                " again, add that to each aircraft's `departure`."
            )
    return lines


def _refusal_facts(refusal: Refusal) -> dict[str, Any]:
    if (diagnosis := refusal.diagnosis) is None:
        return {}
    constraint = diagnosis.constraint  # The quantity that broke a limit, its value and the limit.
    is_finite = constraint is not None and np.isfinite([constraint.value, constraint.limit]).all()
    return {
        "cause": diagnosis.cause.name.lower(),
        "place": diagnosis.place and [*diagnosis.place, diagnosis.altitude],
        "constraint": constraint._asdict() if constraint and is_finite else None,
        "remedies": [dict(remedy.changes) for remedy in diagnosis.remedies or ()],
    }


def _flight_text(flight: Flight, dt: float, needed_satellites: NeededSatellites) -> str:
    if flight.steps == 0:
        return "already at its goal"
    entry = answer_entry(flight, dt, needed_satellites)
    # The earliest arrival minus the earliest departure, and likewise for the latest of each.
    fast_s, slow_s = np.subtract(entry["arrival"], flight.timeline(dt).intervals[0])
    duration = f"{fast_s:.1f}" if fast_s == slow_s else f"{fast_s:.0f} to {slow_s:.0f}"
    route = f"{flight.length:.0f} m in {duration} s"
    if flight.departure:
        route += f" from t = {flight.departure:g} s"
    if entry["hold"]:
        route += f", then holds {entry['hold']:.0f} s"
    widths = f"{entry['median_width']:.1f} m wide, {entry['greatest_width']:.1f} m at most"
    if flight.guidance == "autopilot":
        return f"{route}; corridor {widths}"
    satellites = needed_satellites.get(flight.name)
    if satellites is None:
        satellite_loss_text = "search.time_budget ran out before satellite losses were checked"
    elif satellites:
        satellite_loss_text = f"unsafe without {' or '.join(satellites)}"
    else:
        satellite_loss_text = "safe with any one lost"
    fewest_satellites = entry["fewest_satellites"]
    return f"{route}; tube {widths}; fewest satellites {fewest_satellites}; {satellite_loss_text}"
