from dataclasses import replace

import numpy as np
import pytest

from support.drawn_plans import drawn_flight, drawn_plan
from zono_planner.errors import InputError
from zono_planner.plans.gaps import ALL_SATELLITES, Gaps
from zono_planner.plans.scheduled_flight import ScheduledFlight


def test_exactly_the_steps_without_a_satellite_are_struck_out():
    table = np.ones((11, 3))
    listed = {"satellites": ("G01", "G02", "G03"), "bias_bounds": table, "filter_variances": table}
    scheduled = ScheduledFlight(drawn_plan(replace(drawn_flight([(10, 0.0)]), **listed)))
    gaps = Gaps()
    for step, lacking in [(-3, ["G03"]), (2, ["G01"]), (4, ["G09"]), (6, ["G01"])]:
        gaps = gaps.updated(scheduled.earliest_ns(step), lacking, 0)
    flown = Gaps.parse(str(gaps)).applied_to(
        scheduled.flight, scheduled.step_at, scheduled.earliest_ns(7)
    )
    unused = [np.flatnonzero(np.isnan(column)).tolist() for column in flown.filter_variances.T]
    assert unused == [[2, 3, 6, 7], [], [0, 1]]
    assert (gaps.still_missing, gaps.last_change_ns) == (("G01",), scheduled.earliest_ns(6))
    assert (
        len(gaps.updated(scheduled.earliest_ns(9), [], keep_from_ns=scheduled.earliest_ns(6)).items)
        == 1
    )
    outage = gaps.updated(scheduled.earliest_ns(8), [ALL_SATELLITES], 0)
    no_rates = gaps.updated(scheduled.earliest_ns(8), ["*.rate", "G02"], 0)
    assert no_rates.missing_now(["G01", "G02"]) == ["G02", "G01.rate", "G02.rate"]
    assert outage.missing_now(["G01", "G30"]) == ["G01", "G30"]
    assert np.isnan(
        outage.applied_to(
            scheduled.flight, scheduled.step_at, scheduled.earliest_ns(8)
        ).bias_bounds[7:10]
    ).sum(axis=1).tolist() == [
        1,
        3,
        0,
    ]


def test_garbled_gaps_are_refused():
    with pytest.raises(InputError, match="gaps must be"):
        Gaps.parse("G01:soon:")
