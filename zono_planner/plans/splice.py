"""Cuts and joins flights, for a plan that takes over from an earlier plan.

A flight has a row for each step: the planned state, the feedback gain, and a polygon of the tube,
which is the region that the aircraft stays in with the required probability. Unless the
flight keeps an exact schedule, `times` gives the earliest and the latest time of each row.

A flight that replaces another in the air begins with a copy of the old rows, and `switch_step` is
the row at which its new route starts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zono_planner.arrays import Array
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.plan import Flight
from zono_planner.plans.segment import ground_length


def reorder_satellite_columns(
    wanted: Sequence[str], satellites: Sequence[str], table: Array
) -> Array:
    """Reorder a table's last axis from `satellites` to `wanted`. A new column is all NaN."""
    result = np.full((*table.shape[:-1], len(wanted)), np.nan)
    for column, name in enumerate(satellites):
        if name in wanted:
            result[..., wanted.index(name)] = table[..., column]
    return result


def same_tube(flight: Flight, recomputed: Flight) -> bool:
    """Return whether recomputing a flight's tube changed nothing, in the rows of `recomputed`.

    The comparison covers the polygons, the times, the feedback gains, and each satellite's
    pseudorange bias bound and range rate variance.
    """
    rows, names = recomputed.steps + 1, sorted({*flight.satellites, *recomputed.satellites})
    # `signal_tables` stacks three (rows, satellites) tables: the bias bounds, the pseudorange
    # variances and the range rate variances. They are NaN where a satellite is not used.
    tables = (
        reorder_satellite_columns(names, f.satellites, f.signal_tables)
        for f in (flight, recomputed)
    )
    errors = [np.stack([bounds, rate_variances])[:, :rows] for bounds, _, rate_variances in tables]
    times = [0.0 if f.times is None else f.times[:rows] for f in (flight, recomputed)]
    return (
        flight.tube[:rows].shape == recomputed.tube.shape
        and np.allclose(flight.tube[:rows], recomputed.tube, rtol=0, atol=1e-6)
        and np.allclose(times[0], times[1], rtol=0, atol=1e-6)
        and flight.gains.shape[1:] == recomputed.gains.shape[1:]
        and np.allclose(flight.gains[: recomputed.steps], recomputed.gains, rtol=0, atol=1e-9)
        and np.allclose(errors[0], errors[1], rtol=0, atol=1e-6, equal_nan=True)
    )


def spliced(head: Flight, step: int, tail: Flight) -> Flight:
    """Return the rows of `head` up to `step`, followed by `tail`, which starts at that step."""
    satellites = tuple(sorted({*head.satellites, *tail.satellites}))
    head_tables, tail_tables = (
        reorder_satellite_columns(satellites, f.satellites, f.signal_tables) for f in (head, tail)
    )
    return replace(
        head,
        length=ground_length(head.states[: step + 1]) + tail.length,
        arrival_step=step + tail.arrival_step,
        states=np.concatenate([head.states[:step], tail.states]),
        # The airspeed and the turn rate at each row.
        rates=np.concatenate([head.rates[:step], tail.rates]),
        altitudes=np.concatenate([head.altitudes[:step], tail.altitudes]),
        inputs=np.concatenate([head.inputs[:step], tail.inputs]),
        gains=np.concatenate([head.gains[:step], tail.gains]),
        tube=np.concatenate([head.tube[: step + 1], tail.tube[1:]]),
        satellites=satellites,
        # The number of standard deviations that each polygon covers.
        alphas=np.concatenate([head.alphas[: step + 1], tail.alphas[1:]]),
        winds=np.concatenate([head.winds[:step], tail.winds]),
        settings=tail.settings,
        switch_step=step,
        times=None if head.times is None else _spliced_times(head.times[:step], tail),
    ).with_signal_tables(np.concatenate([head_tables[:, : step + 1], tail_tables[:, 1:]], axis=1))


def _spliced_times(head_times: Array, tail: Flight) -> Array:
    """Join two tables that give the earliest and the latest time of each row.

    Both columns must be non-decreasing. Where they are not, earliest times are moved earlier and
    latest times later.
    """
    assert tail.times is not None
    earliest, latest = np.concatenate([head_times, tail.times]).T
    earliest = np.minimum.accumulate(earliest[::-1])[::-1]
    return np.column_stack([earliest, np.maximum.accumulate(latest)])


def with_first_steps_replaced(flight: Flight, head: Flight) -> Flight:
    """Return `flight` with its first steps replaced by `head`, a recomputed version of them."""
    # `initial` and `dt` only set the tail's uncertainty and departure, which `spliced` ignores.
    tail = without_first_steps(flight, head.steps, initial=flight.initial, dt=0.0)
    whole = spliced(head, head.steps, tail)
    if head.times is not None and flight.times is not None:  # The head's times stay as they are.
        times = np.concatenate([head.times, flight.times[head.steps + 1 :]])
        whole = replace(whole, times=np.maximum.accumulate(times))
    unchanged_fields = ("length", "arrival_step", "switch_step", "request")
    return replace(whole, **{key: getattr(flight, key) for key in unchanged_fields})


def without_first_steps(flight: Flight, step: int, initial: Uncertainty, dt: float) -> Flight:
    """Return the flight without its first steps. `initial` is the uncertainty at `step`."""
    tables = flight.signal_tables[:, step:]  # `signal_tables` returns a new array.
    tables[:, 0] = np.nan  # No satellite is measured in a flight's first row.
    arrival = max(flight.arrival_step - step, 0)
    return replace(
        flight,
        departure=float(flight.timeline(dt).earliest[step]),
        times=None if flight.times is None else flight.times[step:],
        length=ground_length(flight.states[step : step + arrival + 1]),
        arrival_step=arrival,
        states=flight.states[step:],
        rates=flight.rates[step:],
        altitudes=flight.altitudes[step:],
        inputs=flight.inputs[step:],
        gains=flight.gains[step:],
        tube=flight.tube[step:],
        winds=flight.winds[step:],
        alphas=flight.alphas[step:],
        initial=initial,
        switch_step=max(flight.switch_step - step, 0),
        # `request` is a hash of the original start and goal, which no longer describes the flight.
        request="",
    ).with_signal_tables(tables)
