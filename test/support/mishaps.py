"""One aircraft and its ground station, under a seeded sequence of goals, losses and restarts.

The dispatcher, the planner, the pilot and the arbiter are the real ones. The aircraft has no
noise and its filter is perfect, so every failure is one of logic.
"""

import math
import random
from collections import deque
from functools import partial

import numpy as np

from support.joining import Recorder
from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.dispatcher import Dispatcher
from zono_planner.dispatch.jobs import Timing
from zono_planner.dispatch.motion_history import ObservedState
from zono_planner.dispatch.progress import progress_of
from zono_planner.health import Level
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.onboard.arbiter import Offer, PlanArbiter
from zono_planner.onboard.pilot import Pilot
from zono_planner.plans.scenario import Pose
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, digest

STEP = NS_PER_SECOND // 5
LOITER = np.array([15.0, 0.15])
KNOWN = Uncertainty.gaussian(np.diag([0.1, 0.1, 1e-4]))
NODES = "planner", "controller", "filter"


class Topic:
    """A latched topic of depth 1: in order, late by a random time, and lossy while it is cut."""

    def __init__(self, world):
        self.world, self.last, self.queue, self.is_owed = world, None, deque(), False

    def publish(self, message):
        self.last, self.is_owed = message, True
        if self.world.is_linked:
            self._send()

    def resubscribe(self):
        self.queue.clear()
        self.is_owed = self.last is not None

    def receive(self):
        if self.is_owed and self.world.is_linked and self.last is not None:
            self._send()
        while self.queue and self.queue[0][0] <= self.world.now:
            yield self.queue.popleft()[1]

    def _send(self):
        delay = self.world.random.randint(0, self.world.longest_delay) * STEP
        self.queue.append((self.world.now + delay, self.last))
        self.is_owed = False


class Mishaps:
    def __init__(self, replanner, seed):
        self.replanner, self.random, self.now = replanner, random.Random(seed), replanner.epoch_ns
        self.is_linked, self.longest_delay = True, 0
        self.offers, self.actives, self.replies = Topic(self), Topic(self), Topic(self)
        self.state, self.rates = np.array([0.0, -100.0, 0.0]), LOITER
        self.flights, self.filter_plan, self.remembered_goal = {}, None, 0
        self.alive, self.silent_since = set(), {}
        self.goals, self.endings, self.seen = [], [], set()
        for node in NODES:
            self.start(node)

    # What can happen.

    def start(self, node):
        self.alive.add(node)
        if node == "planner":
            publisher = Recorder()
            publisher.offer, publisher.outcomes = self.offers.publish, self.endings
            self.record = AircraftRecord("uas", publisher)
            self.dispatcher = Dispatcher(
                Timing(3 * NS_PER_SECOND, 20.0, lockstep=True, starts_from_live_position=True)
            )
            self.dispatcher.records["uas"], self.job, self.offers.last = self.record, None, None
            self.goals = [goal for goal in self.goals if goal.state.is_final]
            self.actives.resubscribe()
            self.replies.resubscribe()
        elif node == "controller":
            settings = self.replanner.scenario.settings
            self.pilot = Pilot(settings, 2)
            self.arbiter, self.started = PlanArbiter(self.pilot, settings, self), self.now
            self.replies.last, self.remembered_goal = None, 0
            self.actives.publish("")
            self.offers.resubscribe()
        else:
            self.filter_plan = None

    def give_goal(self, pose=None):
        x, y = (self.random.uniform(-250, 250) for _ in "xy")
        pose = pose or self.random.choice([Pose(x, y)] * 4 + [Pose(9000, y)])
        if "planner" in self.alive:
            self.goals.append(self.record.goals.add(self.record.goals.unused_id(self.now), pose))
            self.record.submit(self.goals[-1])

    def cancel(self):
        goals = self.record.goals.open
        if goals and "planner" in self.alive:
            self.record.cancel(self.random.choice([goals, goals[:1], goals[-1:]]), self.now)

    def do_something(self):
        what = self.random.choice(["goal"] * 4 + ["cancel", "cancel", "link", "delay", *NODES])
        if what == "goal":
            self.give_goal()
        elif what == "cancel":
            self.cancel()
        elif what == "link":
            self.is_linked = not self.is_linked
        elif what == "delay":
            self.longest_delay = self.random.choice([0, 2, 20])
        elif what in self.alive:
            self.alive.remove(what)
        else:
            self.start(what)

    def recover(self):
        self.is_linked, self.longest_delay = True, 0
        for node in self.random.sample(NODES, len(NODES)):
            if node not in self.alive:
                self.start(node)
                self.run(self.random.uniform(0, 4))

    # The controller's announcer.

    def announce(self, text):
        self.remembered_goal = 0
        self.actives.publish(text)

    def reply(self, text, reply, cause):
        self.replies.publish((digest(text), reply, reply.value))

    # One step of each part.

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds * 5)):
            if until():
                break
            self.now += STEP
            self._move()
            self._on_board()
            if "planner" in self.alive:
                self._on_the_ground()

    def _move(self):
        speed, turn_rate = self.rates
        _, _, yaw = self.state
        self.state += 0.2 * np.array([speed * math.cos(yaw), speed * math.sin(yaw), turn_rate])

    def _on_board(self):
        command = None
        if "controller" in self.alive:
            arbiter, pilot = self.arbiter, self.pilot
            if "filter" in self.alive:
                arbiter.restore(self.filter_plan, self.now)
                pilot.observe(self.now, self.state.copy(), self.now)
            arbiter.awaits_filter &= self.now < self.started + 3 * NS_PER_SECOND
            for text in self.offers.receive():
                arbiter.receive_offer(Offer(text, self.flights.get(text)))
            arbiter.decide(self.now)
            scheduled = pilot.plan_in_force
            if "filter" in self.alive and scheduled and scheduled.step_at(self.now) == 0:
                has_missed = np.hypot(*(self.state - scheduled.flight.states[0])[:2]) > 4
                if has_missed and scheduled.flight.switch_step == 0:
                    arbiter.drop("not at the start")
            command = pilot.steer(self.now)
            if "filter" in self.alive and arbiter.plan_text:
                self.filter_plan = Offer(arbiter.plan_text, pilot.plan_in_force)
        self.rates = command.inputs if command else LOITER
        self.is_steered = command is not None

    def _on_the_ground(self):
        record, now = self.record, self.now
        heard = self.alive if self.is_linked else set()
        for node in ("filter", "controller"):
            if node in heard:
                self.silent_since[node] = now
        silent = (
            node for node, time in self.silent_since.items() if now - time > 1.5 * NS_PER_SECOND
        )
        record.reports.silent_nodes = tuple(silent)
        if "controller" in heard:
            record.reports.goal_id = self.remembered_goal
        for text in self.actives.receive():
            record.reports.has_received_active_plan = True
            is_news = text and record.on_active_plan(text, partial(self.flights.get, text), now)
            self._redo_if(is_news)
        for reply in self.replies.receive():
            record.on_reply(*reply, now)
        if "filter" in heard:
            known = None if self.is_steered else KNOWN
            calm = np.zeros(2)
            record.observe(
                ObservedState(now, self.state.copy(), self.rates, calm, 65, known, NS_PER_SECOND)
            )
        record.tick(now)
        self._plan()
        progress = progress_of(record, now)
        self.seen |= {progress.state, self.pilot.tracker.phase, *(p.state for p in record._plans)}
        if (
            "controller" in heard
            and record.flight_in_force
            and record.flight_in_force.text == self.arbiter.plan_text
        ):
            self.remembered_goal = record.goals.active.id if record.goals.active else 0
        assert (progress.level is Level.STALE) >= bool(record.reports.silent_nodes)
        assert sum(plan.state.is_in_force for plan in record._plans) == bool(record.flight_in_force)
        assert sum(goal.state == "active" for goal in record.goals.open) <= bool(
            record.flight_in_force
        )

    def _redo_if(self, is_outdated):
        if is_outdated and self.job:
            self.dispatcher.redo(self.job[0])
            self.job = None

    def _plan(self):
        """A job takes up to a second, in which the aircraft and the clients go on."""
        if self.job is None and self.record.reports.has_received_active_plan:
            job = self.dispatcher.next_job(self.replanner, self.now)
            self.job = job and (job, self.now + self.random.randint(0, 5) * STEP)
        if self.job and self.now >= self.job[1]:
            (job, _), self.job = self.job, None
            results = job.work()
            if job.requests[self.record] and hasattr(scheduled := results[0].result, "text"):
                self.flights[scheduled.text] = scheduled
            self.dispatcher.finish(job, results, self.now)


def check_sequence(replanner, seed, events=25):
    """Run one sequence, and check what must hold once every node is back. Return what was seen."""
    world = Mishaps(replanner, seed)
    for _ in range(events):
        world.do_something()
        world.run(world.random.choice([0, 0.2, 1, 3, 8]))
    world.recover()
    world.run(8)
    world.run(200, until=lambda: not world.record.goals.open)
    assert not world.record.goals.open, "a goal never ended"
    world.give_goal(last := Pose(0.0, 0.0))
    world.run(200, until=lambda: world.goals[-1].state.is_final)
    assert world.goals[-1].state == "arrived", world.record.publisher.answers[-5:]
    assert np.hypot(*(world.state[:2] - (last.x, last.y))) < 8
    assert world.record.flight_in_force.text == world.arbiter.plan_text
    announced = [goal_id for goal_id, _ in world.endings]
    for goal in world.goals:
        assert announced.count(goal.id) == (goal.state != "arrived"), (goal, world.endings)
    return world.seen | {goal.state for goal in world.goals}
