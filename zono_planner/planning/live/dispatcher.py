"""On the ground: which request is planned next, from when, and what becomes of the answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from zono_planner.health import Level
from zono_planner.planning.live.desk import Answer, Desk, Turn
from zono_planner.planning.live.slot import Offer, Reason, Request, Slot
from zono_planner.planning.plan import Refusal, Status
from zono_planner.planning.timed import SECOND, TimedFlight
from zono_planner.scenario import Aircraft, Pose
from zono_planner.vehicle.model import advance

_LIVE_ESTIMATE = 2 * SECOND
_SECONDS_EACH = 5.0
"""When time is short, a job takes one aircraft from the ground for each such time that it has."""


@dataclass(frozen=True, eq=False)
class Timing:
    """When plans take over, and how long they hold."""

    lead: int
    hold: float
    lockstep: bool
    """The clock stands still while a plan is made, so a search may take all of its budget."""


@dataclass(frozen=True, eq=False)
class Job:
    """Work for another thread. A slot with no request is having its plan reviewed."""

    work: Callable[[], list[Answer]]
    requests: dict[Slot, Request | None]
    began: int


class Dispatcher:
    """Serves a fleet with one job at a time: holds first, then unsafe plans, then goals."""

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.slots: dict[str, Slot] = {}
        self.is_paused = False
        """Whether the simulator's clock waits for the first plans, which can then leave at once."""

    def next_job(self, desk: Desk, slots: list[Slot], now: int) -> Job | None:
        """Return the most urgent work for these slots, and tell each goal that waits why."""
        for slot in slots:
            if slot.offer and not slot.reserved(now):
                slot.offer = None  # Whichever plan the aircraft took, it is over.
            elif slot.offer and slot.request:
                slot.outlet.answer(
                    Level.WARN, "waiting", "for the aircraft to answer its last plan"
                )
        free = [slot for slot in slots if slot.offer is None]
        for slot in free:
            if (timed := slot.flying(now)) and slot.review_from is not None:
                time, slot.review_from = self._recent(slot.review_from, now), None
                work = partial(desk.review, timed, slot.gaps, time, self._traffic(now))
                return Job(work, {slot: None}, time)
        for slot in free:
            if slot.is_unsafe and (timed := slot.flying(now)) and now >= slot.retry_after:
                time = self._recent(slot.retry_after, now)
                slot.request = slot.request or self._way_out(timed, time)
        # A renewal needs no search, so it delays nothing. Unsafe plans take turns.
        renewals = (self._renewal(desk, slot, now) for slot in free if not slot.is_unsafe)
        queue = sorted(free, key=lambda slot: slot.retry_after if slot.is_unsafe else math.inf)
        goals = (self._for_goal(desk, slot, free, now) for slot in queue if slot.request)
        return next(filter(None, chain(renewals, goals)), None)

    def finish(self, job: Job, answers: list[Answer], now: int) -> None:
        """Offer each new plan to its aircraft, or say why there is none."""
        for (slot, request), answer in zip(job.requests.items(), answers, strict=True):
            if request is None:
                self._reviewed(slot, answer.result, job.began)
                continue
            self._settle(slot, request, now)
            result = answer.result
            if isinstance(result, Refusal):
                slot.fail(request.reason, result.status, result.message)
            elif now <= result.switch:
                slot.propose(Offer(result.text, result, request.reason, answer.warning))
            elif result.flight.switch_step == 0:  # It can still leave later.
                slot.request = slot.request or replace(request, head_start=2 * (now - job.began))
            else:
                slot.fail(request.reason, Status.TIMEOUT, "The plan came too late; raise `lead`.")

    def abandon(self, job: Job, problem: str, now: int) -> None:
        """Answer a job that bad input has stopped."""
        for slot, request in job.requests.items():
            if request is None:
                slot.outlet.alert(Level.ERROR, f"its plan cannot be checked: {problem}")
            else:
                self._settle(slot, request, now)
                slot.fail(request.reason, "bad_input", f"{problem}.")

    def redo(self, job: Job) -> None:
        """Have a job done again, because something that it rested on has changed."""
        for slot, request in job.requests.items():
            if request is None and slot.review_from is None:
                slot.review_from = job.began

    def _settle(self, slot: Slot, request: Request, now: int) -> None:
        if request.reason in (Reason.RENEWAL, Reason.UNSAFE):
            slot.retry_after = self._recent(request.time, now) + self.timing.lead
        if slot.request is request:
            slot.request = None

    def _for_goal(self, desk: Desk, slot: Slot, free: list[Slot], now: int) -> Job | None:
        assert slot.request is not None
        timed, lead = slot.flying(now), self.timing.lead
        if timed and timed.start < now + lead:
            return self._turn(desk, slot, slot.request, timed, now)
        # An aircraft's old plan may stay, so only those with none are planned together.
        group = [slot] if timed else [one for one in free if one.request and not one.flying(now)]
        fleet = {one: aircraft for one in group if (aircraft := self._leaving(desk, one, now))}
        if slot not in fleet:
            return None
        spare = self._spare(now)
        while len(fleet) > max(spare / _SECONDS_EACH, 1):
            fleet.popitem()
        work = partial(desk.depart, _apart(fleet), self._traffic(now), self.timing.hold, spare)
        return Job(work, {one: one.request for one in fleet}, now)

    def _spare(self, now: int) -> float:
        """Return the seconds that a job may take and still leave time to renew every hold."""
        timing = self.timing
        if timing.lockstep or not timing.hold:
            return math.inf
        flying = (slot.flying(now) for slot in self.slots.values() if not slot.is_withdrawn)
        end = min((timed.end for timed in flying if timed), default=math.inf)
        return max(end - now - 2 * timing.lead, timing.lead) / SECOND

    def _leaving(self, desk: Desk, slot: Slot, now: int) -> Aircraft | None:
        """Return the flight to plan for an aircraft that is not yet flying a plan."""
        request, waiting = slot.request, slot.flying(now)
        if request is None or request.goal is None:
            slot.request = None
            return None
        lead = 0 if self.is_paused and now == desk.epoch else self.timing.lead
        earliest = now + lead + request.head_start - desk.epoch
        dt = desk.empty.dt  # Whole steps after a whole second, to meet the receiver's epochs.
        wanted = max(slot.departure, waiting.start if waiting else 0) - desk.epoch
        departure = max(wanted / SECOND, math.ceil(earliest / SECOND / dt - 1e-6) * dt)
        start = self._start(slot, now, desk.epoch + round(departure * SECOND), dt)
        if start is None:
            slot.outlet.answer(Level.WARN, "waiting", "for a start: initialpose, or odom")
            return None
        return Aircraft(slot.name, start, request.goal, departure, slot.hold)

    def _start(self, slot: Slot, now: int, departure: int, dt: float) -> Pose | None:
        """Return the given start or else where the aircraft will be if it flies on as it is."""
        slot.has_flown |= slot.in_force is not None and slot.in_force.start < now
        is_live = slot.estimate is not None and abs(now - slot.estimate[0]) < _LIVE_ESTIMATE
        if slot.estimate and is_live and (slot.start is None or slot.has_flown):
            time, state, inputs = slot.estimate
            for _ in range(round((departure - time) / SECOND / dt)):
                state = advance(state, inputs, dt)
            return Pose(*state.tolist())
        if slot.start is None and (waiting := slot.flying(now)):
            return Pose(*waiting.flight.states[0].tolist())
        return slot.start

    def _turn(
        self, desk: Desk, slot: Slot, request: Request, timed: TimedFlight, now: int
    ) -> Job | None:
        timing, since = self.timing, self._recent(request.time, now)
        at = min(since + timing.lead, timed.end)
        if at < now + timing.lead // 2:
            if request.goal:
                slot.outlet.answer(Level.WARN, "waiting", "for the end of the present plan")
            return None
        hold = slot.hold or timing.hold
        circling = max(hold, 4 * timing.lead / SECOND)
        hold = hold if request.goal else circling
        refuge = circling if request.reason is Reason.UNSAFE else 0.0
        budget = None if timing.lockstep else 0.4 * (at - now) / SECOND
        turn = Turn(timed, slot.gaps, request.goal, since, at, hold, slot.hold > 0, budget, refuge)
        traffic = self._traffic(now)
        return Job(partial(desk.turn, turn, traffic), {slot: request}, now)

    def _renewal(self, desk: Desk, slot: Slot, now: int) -> Job | None:
        """A plan that had to do without a hold gets another try, just before its goal."""
        timed, timing = slot.in_force, self.timing
        if timed is None or not timing.hold or slot.is_withdrawn:
            return None
        if timed.end < now + timing.lead // 2:
            if slot.retry_after < timed.switch + timing.lead:  # Else a failed try has said why.
                slot.fail(Reason.RENEWAL, Status.TIMEOUT, "The planner did not get to it in time.")
            return None
        half = max(round((slot.hold or timing.hold) * SECOND) // 2, 2 * timing.lead)
        due = max(timed.end - half, timed.arrival - timing.lead, timed.switch, slot.retry_after)
        request = Request(Reason.RENEWAL, None, due)
        return self._turn(desk, slot, request, timed, now) if now >= due else None

    def _reviewed(self, slot: Slot, result: TimedFlight | Refusal, time: int) -> None:
        old = slot.in_force
        assert old is not None
        if slot.is_unsafe:
            slot.retry_after = 0  # That was for the last verdict.
        slot.is_unsafe = isinstance(result, Refusal) or slot.refuted == old.digest
        if isinstance(result, TimedFlight) and not slot.is_unsafe:
            slot.in_force = result
            slot.outlet.show(result)
            slot.outlet.alert(Level.OK, "its plan is certified")
            return
        why = result.message if isinstance(result, Refusal) else "its filter says so"
        slot.outlet.alert(Level.ERROR, f"its plan is unsafe: {why}")
        slot.request = slot.request or self._way_out(old, time)
        if old.start >= time + self.timing.lead:  # It must not leave on that plan.
            slot.start = slot.start or Pose(*old.flight.states[0].tolist())
            slot.departure = old.start
            slot.cancel()

    def _way_out(self, unsafe: TimedFlight, time: int) -> Request:
        """Return the request for another plan to the same goal, or for a hold if it is there."""
        flight = unsafe.flight
        has_arrived = unsafe.arrival <= time + self.timing.lead
        goal = None if has_arrived else Pose(*flight.states[flight.arrival_step].tolist())
        return Request(Reason.UNSAFE, goal, time)

    def _recent(self, time: int, now: int) -> int:
        """Count from when a request arose, if that was just now, so that a seed repeats it."""
        return time if abs(now - time) <= self.timing.lead // 2 else now

    def _traffic(self, now: int) -> dict[str, TimedFlight]:
        slots = self.slots.values()
        return {name: timed for slot in slots for name, timed in slot.reserved(now).items()}


def _apart(fleet: dict[Slot, Aircraft]) -> list[Aircraft]:
    """Leave for a later job an aircraft with another's start and time: it then meets `traffic`."""
    places = set()
    for slot, aircraft in list(fleet.items()):
        if (place := (aircraft.start.x, aircraft.start.y, aircraft.departure)) in places:
            del fleet[slot]
        places.add(place)
    return list(fleet.values())
