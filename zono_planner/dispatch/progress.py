"""How far an aircraft has come on its way to its goal.

A station is a row of a flight's arrays, which is one point of the route. The tube is the region
round the route that the plan predicts for the aircraft. An `AircraftRecord` holds what is known of
one aircraft: its goals, its latest reports and the flight that it has accepted.
"""

from dataclasses import dataclass

from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.goals import Goal, GoalState
from zono_planner.health import Level
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.plans.segment import ground_length


@dataclass(frozen=True)
class GoalProgress:
    """A one-word state, the goal concerned, and the metres and seconds left to that goal."""

    state: str
    message: str
    goal: Goal | None
    level: Level = Level.OK
    distance_to_go: float = 0.0
    time_to_go_s: float = 0.0


def progress_of(record: AircraftRecord, now_ns: int) -> GoalProgress:
    """Return the progress towards the active goal, or the aircraft's state if it has no goal."""
    accepted = record.flight_in_force
    goal = record.goals.active or record.goals.newest
    if stale_message := record.describe_silence(now_ns):  # Names the inputs that have stopped.
        return GoalProgress("stale", stale_message, goal, Level.STALE)
    if accepted and goal and goal.state is GoalState.ACTIVE:
        return _progress_to_active_goal(record, accepted, goal, now_ns)
    if accepted and goal and goal.state is GoalState.ARRIVED:
        return GoalProgress("arrived", "it was seen at its goal", goal)
    if record.unfinished_flight(now_ns):  # Still flying, but not towards a goal.
        return GoalProgress("holding", "it has no goal", goal)
    return GoalProgress("idle", "it has no plan", goal)


def _progress_to_active_goal(
    record: AircraftRecord, accepted: ScheduledFlight, goal: Goal, now_ns: int
) -> GoalProgress:
    """Return the progress towards the goal of the plan that the aircraft has accepted."""
    tracker, flight = record.tracker, accepted.flight
    # `latest_ns` gives the latest time at which the plan allows the aircraft to be at a station.
    if now_ns > accepted.latest_ns(flight.arrival_step) + NS_PER_SECOND:
        return GoalProgress("overdue", "no estimate has shown it at its goal", goal, Level.WARN)
    may_still_depart = now_ns < accepted.latest_ns(0) and not tracker.has_departed
    is_before_departure = now_ns < accepted.start_ns or may_still_depart
    station = 0 if is_before_departure else tracker.station_at(now_ns)
    station = min(max(station, 0), flight.arrival_step)
    distance = ground_length(flight.states[station : flight.arrival_step + 1])
    time_to_go_s = max(tracker.expected_ns(flight.arrival_step) - now_ns, 0) / NS_PER_SECOND
    state, level = "under_way", Level.OK
    message = f"{distance:.0f} m and {time_to_go_s:.0f} s to go"
    last_report_ns = tracker.progress_time_ns
    if is_before_departure:
        state = "departing"
    elif record.is_outside_tube:
        state, level = "astray", Level.WARN
        message = f"its estimate is outside the tube; by the plan, {message}"
    # `tracker.progress` is the fractional station that was last reported. The lateness is exactly 0
    # at any time that the plan allows for that station.
    elif last_report_ns and accepted.lateness_s(tracker.progress, last_report_ns) != 0:
        state, level = "astray", Level.WARN
        message = f"it is earlier or later than its plan allows; {message}"
    return GoalProgress(state, message, goal, level, distance, time_to_go_s)
