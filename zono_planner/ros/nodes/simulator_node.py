"""simulator_node: simulates the aircraft, and publishes measurements, ground truth and `/clock`.

In lockstep, the simulated clock advances only once each aircraft's filter and controller have
answered the last measurements with an estimate and a command. The planner also sends a grant: the
time up to which the clock may run.
"""

import json
import time
from typing import Any

from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from zono_planner.atomic import write_atomically
from zono_planner.errors import InputError
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, nanoseconds
from zono_planner.plots.scene import aircraft_colour
from zono_planner.ros.messages import header
from zono_planner.ros.node import OK, RELIABLE, WARN, Node, run
from zono_planner.ros.schemas import SIMULATOR, SimulatorNodeSettings
from zono_planner.ros.topics.simulated_link import SimulatedAircraftTopics
from zono_planner.ros.topics.wind_input import WindInput
from zono_planner.ros.topics.world_input import WorldInput
from zono_planner.settings.sections import Origin
from zono_planner.simulation.live.body import Sample
from zono_planner.simulation.live.fleet import SimulatedFleet
from zono_planner.simulation.live.lockstep import Grant, Lockstep
from zono_planner.simulation.live.receiver import Fault, Surroundings

_RESEND_S = 0.25
"""Measurements that are unanswered for this long are sent again, since messages can be lost."""
_START_UP_RESEND_S = 0.05
"""Replaces `_RESEND_S` before the first step."""
_REPORTED_WAIT_S = 2.0
"""A wait that is longer than this is reported on /diagnostics."""


class SimulatorNode(Node[SimulatorNodeSettings]):
    """Flies every aircraft that has a plan, in lockstep with the other nodes."""

    def __init__(self, **options: Any) -> None:
        super().__init__(SIMULATOR, **options)
        parameters, settings = self.config.node_parameters, self.config.settings
        wall_clock_ns = time.time_ns() // NS_PER_SECOND * NS_PER_SECOND
        start_ns = nanoseconds(settings.gnss.time) if settings.gnss.time else wall_clock_ns
        fault = Fault(
            parameters.fault,
            parameters.fault_time,
            parameters.fault_duration,
            parameters.fault_bias,
        )
        faults = dict.fromkeys(list(self.config.fleet)[:1], fault)  # The first aircraft only.
        self._fleet = SimulatedFleet(settings, start_ns, parameters.seed, faults)
        if parameters.loiter:
            for name, mission in self.config.fleet.items():
                if mission.start is None:
                    raise InputError(f"loiter: fleet.{name}.start is needed, to circle round")
                self._fleet.loiter(name, mission.start)
        # If a node does not answer within this wall time, the simulation continues without it.
        timeout_s = parameters.patience
        self._lockstep = Lockstep(timeout_s)
        self._aircraft_topics: dict[str, SimulatedAircraftTopics] = {}
        """The publishers and subscriptions of each aircraft."""
        self._surroundings: Surroundings | None = None
        """The buildings, terrain and satellite orbits, once they have all arrived."""
        # These times are on the monotonic wall clock.
        self._next_step_due_s = self._clock_sent_s = self._latest_step_s = self._first_step_s = 0.0
        self._under_way: set[str] = set()
        """The aircraft that had not yet reached their goals at the last step."""

        self._clock_publisher = self.create_publisher(Clock, "/clock", RELIABLE)
        self._world_input = WorldInput(
            self, self._on_world, lambda: self._fleet.now_ns, self._origin
        )
        # React to every change in the wind forecast, however small.
        self._wind_input = WindInput(self, self._on_wind, max_ignored_change=0.0)
        self.create_subscription(String, "clock_grant", self._on_grant, RELIABLE)
        self._try_again_soon = self.create_guard_condition(self._try_to_advance)
        self._timer = self.create_wall_timer(0.05, self._try_to_advance)
        self.on_reconfigured()

    def on_reconfigured(self) -> None:
        """Apply changed parameters, and add any new aircraft."""
        parameters = self.config.node_parameters
        self._lockstep.timeout_s = parameters.patience
        # `speed` is simulated seconds per wall second. 0 means as fast as possible.
        half_step_wall_s = (
            self.config.settings.model.dt / parameters.speed / 2 if parameters.speed else 1.0
        )
        self._timer.timer_period_ns = round(min(max(half_step_wall_s, 0.002), 0.05) * NS_PER_SECOND)
        for name in self.config.fleet:
            if name not in self._aircraft_topics:
                colour = aircraft_colour(len(self._aircraft_topics))
                self._aircraft_topics[name] = SimulatedAircraftTopics(
                    self, name, colour, self._fleet, self._try_to_advance
                )
                self._lockstep.control_loops[name] = self._aircraft_topics[name].control_loop

    def _origin(self) -> Origin | None:
        return next(
            (aircraft.plan_in_force.plan.origin for aircraft in self._fleet.aircraft.values()), None
        )

    def _on_world(self) -> None:
        if self._world_input.city and self._world_input.sky:
            self._surroundings = Surroundings(
                self._world_input.city, self._world_input.sky, self.config.settings
            )

    def _on_wind(self) -> None:
        """Store a new wind forecast.

        An aircraft that is flying a plan keeps the wind that its plan was made for. It gets the new
        wind only when a plan for that wind takes over.
        """
        self._fleet.settings = self._wind_input.settings

    def _on_grant(self, message: String) -> None:
        try:
            self._lockstep.take_grant(Grant.parse(message.data), time.monotonic())
        except InputError as error:
            self.get_logger().error(f"/clock_grant: {error}")
        self._try_to_advance()

    def _try_to_advance(self) -> None:
        wall_s, surroundings = time.monotonic(), self._surroundings
        self._world_input.refresh()
        if surroundings is None or (waiting := self._waiting_for(wall_s)):
            awaited = waiting if surroundings else " and ".join(self._world_input.missing())
            self._wait(awaited, wall_s)
        elif (
            self.config.node_parameters.stop_on_arrival
            and self._fleet.has_clock_started
            and not self._fleet.unfinished_names
        ):
            self._finish(surroundings, wall_s)
        elif wall_s >= self._next_step_due_s:
            self._advance(surroundings, wall_s)

    def _waiting_for(self, wall_s: float) -> str:
        """Say what the next step has to wait for, or return ""."""
        fleet, lockstep = self._fleet, self._lockstep
        if self._world_input.busy:
            return "the map or the ephemeris to be read"
        if not fleet.has_clock_started and lockstep.grant is None:
            has_planner = self.count_publishers(self.with_fleet_namespace("/clock_grant")) > 0
            if has_planner or not fleet.aircraft:
                return "the planner"
        # The parameter `until` is the number of simulated seconds after which the clock pauses.
        if fleet.next_ns - fleet.start_ns > round(
            self.config.node_parameters.until * NS_PER_SECOND
        ):
            return "`until` to be raised"
        return lockstep.waiting_for(
            fleet.next_ns, wall_s, is_first_step=fleet.now_ns == fleet.start_ns
        )

    def _wait(self, waiting_for: str, wall_s: float) -> None:
        """Send the clock and any unanswered measurements again, and report a long wait."""
        resend_s = _RESEND_S if self._fleet.has_clock_started else _START_UP_RESEND_S
        if wall_s - self._clock_sent_s < resend_s:
            return
        self._send_clock(wall_s)
        if wall_s - self._latest_step_s > _REPORTED_WAIT_S:
            self.set_health(OK, f"waiting for {waiting_for}")
        for topics in self._aircraft_topics.values():
            if topics.control_loop.is_awaiting_output:
                topics.send_measurements()

    def _advance(self, surroundings: Surroundings, wall_s: float) -> None:
        fleet = self._fleet
        self._first_step_s, self._latest_step_s = self._first_step_s or wall_s, wall_s
        self._publish(fleet.advance(surroundings), wall_s)
        under_way = fleet.unfinished_names
        for name in sorted(self._under_way - under_way):
            self._log_arrival(name, surroundings)
        self._under_way = under_way

        # If a filter or a controller is missing, or no aircraft is in the air, nothing holds the
        # clock back. Then run no faster than real time, so that restarting nodes can catch up.
        is_open_loop = self._lockstep.has_timed_out_nodes
        speed = self.config.node_parameters.speed or float("inf")
        is_any_airborne = fleet.flying or fleet.circling  # On a plan, or loitering without one.
        speed = min(speed, 1.0) if is_open_loop or not is_any_airborne else speed
        step_wall_s = (fleet.next_ns - fleet.now_ns) / NS_PER_SECOND / speed
        self._next_step_due_s = max(self._next_step_due_s, wall_s - step_wall_s) + step_wall_s
        if is_open_loop:
            self.set_health(WARN, "flying on without a filter or a controller")
        else:
            self.set_health(OK, "running")
        if not any(
            topics.control_loop.is_awaiting_output for topics in self._aircraft_topics.values()
        ):
            self._try_again_soon.trigger()

    def _publish(self, samples: dict[str, Sample], wall_s: float) -> None:
        self._send_clock(wall_s)
        for name, sample in samples.items():
            self._aircraft_topics[name].send(sample)

    def _send_clock(self, wall_s: float) -> None:
        self._clock_sent_s = wall_s
        self._clock_publisher.publish(Clock(clock=header(self._fleet.now_ns).stamp))

    def _log_arrival(self, name: str, surroundings: Surroundings) -> None:
        # A verdict summarises a flight. The tube is the region that the aircraft should stay in.
        [verdict] = self._fleet.verdicts([name], surroundings)
        outcome = "arrived" if verdict["arrived"] else "missed its goal"
        crash = ", and collided" if verdict["collided"] else ""
        counts = f"{verdict['steps']} steps, {verdict['steps_outside_tube']} outside the tube"
        self.get_logger().info(f"{name} {outcome} after {counts}{crash}")

    def _finish(self, surroundings: Surroundings, wall_s: float) -> None:
        self.finished, fleet = True, self._fleet
        if path := self.config.node_parameters.report:
            plan = fleet.combined_plan(list(self._aircraft_topics))
            report = {
                "aircraft": fleet.verdicts(list(self._aircraft_topics), surroundings),
                "flight_seconds": (fleet.now_ns - fleet.start_ns) / NS_PER_SECOND,
                "loop_seconds": wall_s - self._first_step_s,  # The wall time of the whole run.
                "tracks": {
                    name: [state[:2].tolist() for state in aircraft.track]
                    for name, aircraft in fleet.aircraft.items()
                },
                "latencies": {
                    name: list(topics.latencies_s) for name, topics in self._aircraft_topics.items()
                },
                "plan": plan and plan.text(),
            }
            write_atomically(path, json.dumps(report))


def main() -> None:
    """Run the node."""
    run(SimulatorNode)


if __name__ == "__main__":
    main()
