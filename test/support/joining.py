"""An aircraft in a loiter, its onboard parts and the ground's, wired as the nodes wire them."""

from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.dispatcher import Dispatcher
from zono_planner.dispatch.jobs import Timing
from zono_planner.dispatch.motion_history import ObservedState
from zono_planner.onboard.batches import Batcher
from zono_planner.onboard.navigator import Navigator
from zono_planner.onboard.pilot import Pilot
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.simulation.live.fleet import SimulatedFleet
from zono_planner.simulation.live.receiver import Surroundings


class Recorder:
    """A publisher that keeps what the ground says."""

    def __init__(self):
        self.offers, self.shown, self.answers, self.alerts = [], [], [], []
        self.offer, self.publish_plan_in_force = self.offers.append, self.shown.append
        self.outcomes = []

    def publish_refusal(self, refusal):
        self.refusal = refusal

    def publish_status(self, level, word, message, goal):
        self.answers.append(f"{word}: {message}")
        if goal and goal.state.is_final:
            self.outcomes.append((goal.id, goal.state))

    def publish_health(self, level, message):
        self.alerts.append((level, message))


def give_goal(record, pose, via=()):
    goal = record.goals.add(record.goals.unused_id(0), pose, via)
    record.submit(goal)
    return goal


class Joining:
    """The scenario's first aircraft circles round its start, and has its goal from the outset."""

    def __init__(self, replanner, seed=0, hold_s=0.0):
        scenario, self.replanner = replanner.scenario, replanner
        settings, one = scenario.settings, scenario.aircraft[0]
        self.world = Surroundings(scenario.city, scenario.sky, settings)
        self.fleet = SimulatedFleet(settings, replanner.epoch_ns, seed, {})
        self.fleet.loiter(one.name, one.start)
        self.batcher = Batcher(round(settings.model.dt * NS_PER_SECOND), 0)
        self.navigator, self.pilot = Navigator(settings, self.batcher), Pilot(settings, 2)
        self.navigator.set_world(scenario.city.frame.origin, scenario.sky, scenario.city)
        self.record = AircraftRecord(one.name, Recorder(), one.start)
        self.goal = give_goal(self.record, one.goal)
        self.dispatcher = Dispatcher(
            Timing(3 * NS_PER_SECOND, hold_s, lockstep=True, starts_from_live_position=True)
        )
        self.dispatcher.records[one.name] = self.record
        self.misses = 0

    @property
    def flown(self):
        """The aircraft on its plan, if it has one."""
        return self.fleet.aircraft.get(self.record.name)

    def run(self, until=lambda: False):
        while not until() and self.fleet.unfinished_names:
            self.step()
        return self

    def step(self):
        [sample] = self.fleet.advance(self.world).values()
        now, record = sample.time_ns, self.record
        self.navigator.measured_altitude = sample.altitude
        self.batcher.add_compass(now, sample.compass, now)
        self.batcher.add_pseudoranges(now, sample.reception.measurements, now)
        estimate = self.navigator.step(self.batcher.pop(now))
        if self.navigator.missed_plan_digest:
            self.misses += 1
            record.on_active_plan(record.flight_in_force.withdrawal(), lambda: None, now)
        elif estimate:
            state, wind = estimate.state_estimate.state, estimate.state_estimate.wind
            more = estimate.altitude, estimate.uncertainty, 5 * NS_PER_SECOND, estimate.progress
            record.observe(ObservedState(now, state[:3], state[3:5], wind, *more))
            if self.flown:
                self.flown.record_progress(now, estimate.progress)
            self.pilot.observe(now, state, now, estimate.progress)
            if command := self.pilot.steer(now):
                self.fleet.command(record.name, command.inputs)
                self.batcher.add_command(now, command.inputs, now)
        while job := self.dispatcher.next_job(self.replanner, now):
            self.dispatcher.finish(job, job.work(), now)
        scheduled, before = record.flight_in_force, self.pilot.plan_in_force
        if (scheduled and scheduled.text) != (before and before.text):
            self.pilot.adopt(scheduled, now)
            self.navigator.follow(scheduled)
            self.fleet.set_plan(record.name, scheduled)
