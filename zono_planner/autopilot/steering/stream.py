"""Turns the route controller's commands into a stream of setpoints for the autopilot.

A command is an airspeed and a turn rate. Until the commands begin, the setpoints fly a loiter. The
reference model predicts how the aircraft should respond to the commands, by the planner's flight
model. The steered mode is the autopilot mode that obeys setpoints: Offboard on PX4, and GUIDED on
ArduPlane. The interlock stops the stream for safety. The schedule says whether the planned flight
is waiting, flying or abandoned, and gives its altitude.

Under `guidance: timed` the aircraft tracks a trajectory in time. Under `path` it follows a path
over the ground at its cruise airspeed.
"""

import math
from typing import Any

from zono_planner.autopilot.connection import Connection
from zono_planner.autopilot.delay import DelayMonitor
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.steering.circle import LoiterGuidance
from zono_planner.autopilot.steering.energy import EnergyLoop
from zono_planner.autopilot.steering.interlock import Interlock
from zono_planner.autopilot.steering.motion import MeasuredMotion, ReferenceModel, clamp
from zono_planner.autopilot.steering.response import ResponseMonitor, ReversalDetector
from zono_planner.autopilot.steering.schedule import FlightSchedule, PathSchedule, TimedSchedule
from zono_planner.autopilot.steering.setpoints import (
    SETPOINT_PERIOD_S,
    ArduPlaneSetpoints,
    HeightProfile,
    Px4Setpoints,
    Setpoints,
)
from zono_planner.autopilot.steering.turning import TurnLoop
from zono_planner.autopilot.telemetry import (
    ARDUPILOT,
    PX4,
    STEERED_MODE_NAMES,
    is_armed,
    is_steered,
)
from zono_planner.autopilot.timing import PolledTimer
from zono_planner.health import Health, Level, Waiting
from zono_planner.plans.plan import Plan
from zono_planner.settings.sections import Settings

SpeedAndTurnRate = tuple[float, float]

_LONGEST_STEP_S = 4 * SETPOINT_PERIOD_S
"""The control loops integrate over at most this much of a gap between two setpoints."""
_AIRBORNE_HEIGHT_MM = 10_000
"""An aircraft this far above or below home is flying, even if its ground speed is zero."""
_MOTION_MESSAGES = ("ATTITUDE", "GLOBAL_POSITION_INT", "VFR_HUD")
_IDLE = Health(Level.OK, "not steering")


class Steering:
    """Turns fresh commands into setpoints, for as long as the interlock allows."""

    def __init__(self, connection: Connection, options: BridgeOptions, settings: Settings) -> None:
        self._connection, self._options, self._settings = connection, options, settings
        vehicle = settings.vehicle
        self._setpoints: dict[int, Setpoints] = {
            PX4: Px4Setpoints(connection, options, vehicle),
            ARDUPILOT: ArduPlaneSetpoints(connection, options, vehicle),
        }
        self._energy = EnergyLoop(options, vehicle.min_speed)
        self._reversed_roll_detector = ReversalDetector()
        self._setpoint_timer = PolledTimer(SETPOINT_PERIOD_S)
        self.interlock = Interlock(connection)
        self.turn_loop = TurnLoop(vehicle, options.bank_limit_deg(settings.preset))
        # `vehicle.delay` is the time from a measurement to its command that the plan allows for.
        self.delay_monitor = DelayMonitor(vehicle.delay)
        self._response_monitor = ResponseMonitor(settings)
        self.response_health = _IDLE
        """A health status that says how well the aircraft follows the reference model."""
        self.is_obeyed = False
        """Whether the autopilot would obey a setpoint now: its mode and the interlock allow it."""
        self.schedule: FlightSchedule | None = None
        self._reference: ReferenceModel | None = None
        self._loiter: LoiterGuidance | None = None
        self._command: SpeedAndTurnRate = 0.0, 0.0
        self._command_stamp_s = self._min_accepted_stamp_s = self._last_control_step_s = -math.inf
        self._ground_speed = vehicle.speed
        self._has_new_command = False
        self._is_flying_commands = False
        """Whether the autopilot has begun to obey the controller's commands, and not just the
        loiter's."""

    def follow(self, plan: Plan | None, start_s: float = 0.0) -> None:
        """Set or withdraw the plan to fly. Under `guidance: timed` it departs at `start_s`."""
        if plan is None:
            self.schedule = None
        elif self._settings.guidance == "path":
            self.schedule = PathSchedule(plan, self.schedule)
        else:
            self.schedule = TimedSchedule(plan, start_s, self.schedule)
        if not (self.schedule and self.schedule.flying):
            # A command for the previous plan may still be on its way, and must be dropped.
            self._min_accepted_stamp_s = self._last_control_step_s - self._settings.vehicle.delay
            self._command_stamp_s, self._is_flying_commands = -math.inf, False

    def command(self, speed: float, turn_rate: float, stamp_s: float) -> None:
        """Store a command that was computed from a measurement made at `stamp_s`.

        It is clamped to what the aircraft can fly. It is dropped if it is NaN or out of order.
        """
        is_in_order = stamp_s >= max(self._command_stamp_s, self._min_accepted_stamp_s)
        if not (is_in_order and math.isfinite(speed + turn_rate)):
            return
        vehicle = self._settings.vehicle
        speed = clamp(speed, vehicle.min_speed, vehicle.max_speed)
        turn_rate = clamp(turn_rate, -vehicle.max_turn_rate, vehicle.max_turn_rate)
        if self._settings.guidance == "path":
            speed = vehicle.speed
        self._command = speed, turn_rate
        self._command_stamp_s, self._has_new_command = stamp_s, True
        if isinstance(self.schedule, PathSchedule):
            self.schedule.note_command()

    def record_progress(self, progress: float, stamp_s: float) -> None:
        """Record where the aircraft was at `stamp_s`, as a fractional index into its route."""
        if isinstance(self.schedule, PathSchedule):
            self.schedule.record_progress(progress, stamp_s, self._ground_speed)

    def tick(self, heartbeat: Any, now_s: float) -> Health:
        """Send a setpoint if one is due, and return the stream's health.

        `heartbeat` is the autopilot's latest, or None if that is stale.
        """
        telemetry = self._connection.telemetry
        motion = MeasuredMotion.of(telemetry, self._options, now_s)
        stop_reason = self.interlock.check(heartbeat, now_s)
        if stop_reason is None and motion is None:
            missing = telemetry.stale_names(_MOTION_MESSAGES, now_s)
            stop_reason = Health(Level.ERROR, f"not streaming: no fresh {missing}")
        if self.interlock.tripped_by or (heartbeat and not is_steered(heartbeat)):
            self._is_flying_commands = False
        self.is_obeyed = stop_reason is None and is_steered(heartbeat)
        self._update_schedule(heartbeat, motion, now_s)
        if stop_reason or motion is None:
            self._reset_loops()
            return stop_reason or _IDLE
        self._ground_speed = motion.ground_speed
        command = self._current_command(now_s)
        if command is None and self._is_flying_commands:
            self._reset_loops()
            self.is_obeyed = False
            return Health(Level.ERROR, "not streaming: the commands are stale")
        if self._has_new_command and self._is_flying_commands:
            delay_s = now_s - self._command_stamp_s + self._connection.latency.one_way_s
            self.delay_monitor.add(delay_s, now_s)
        if self._setpoint_timer.due(now_s) or self._has_new_command:
            self._run_control_step(heartbeat, motion, command, now_s)
        return self._health(heartbeat, command, now_s)

    def _update_schedule(self, heartbeat: Any, motion: MeasuredMotion | None, now_s: float) -> None:
        """Begin the flight when it is due, or abandon it if the autopilot does not fly it."""
        schedule = self.schedule
        if schedule is None or schedule.abandoned_because or not schedule.is_due(now_s):
            return
        if self.interlock.tripped_by:
            schedule.abandon(self.interlock.tripped_by)
        elif heartbeat and not is_steered(heartbeat):
            mode = STEERED_MODE_NAMES.get(heartbeat.autopilot, "a guided")
            verb = "left" if schedule.flying else "was not in"
            schedule.abandon(f"the autopilot {verb} {mode} mode")
        elif not schedule.flying and self.is_obeyed and motion:
            schedule.depart(now_s, motion.height, self._settings.vehicle.vertical_margin)

    def _current_command(self, now_s: float) -> SpeedAndTurnRate | None:
        """Return the controller's command if it is fresh, or else None.

        Just before a timed plan departs, return the cruise speed and the plan's first turn rate.
        """
        schedule = self.schedule
        timeout_s = self._options.command_timeout + self._settings.vehicle.delay
        if schedule and schedule.abandoned_because:
            return None
        if now_s - self._command_stamp_s <= timeout_s and (schedule is None or schedule.flying):
            self._is_flying_commands = self.is_obeyed
            return self._command
        if isinstance(schedule, TimedSchedule) and not self._is_flying_commands:
            if schedule.is_near_departure(now_s, timeout_s):
                # `rates[0]` is the airspeed and turn rate of the plan's initial state.
                _, first_turn_rate = schedule.flight.rates[0]
                return self._settings.vehicle.speed, float(first_turn_rate)
            if schedule.flying:
                schedule.abandon("no command came at its departure")
        return None

    def _run_control_step(
        self, heartbeat: Any, motion: MeasuredMotion, command: SpeedAndTurnRate | None, now_s: float
    ) -> None:
        """Run the control loops once, on the command or else on the loiter."""
        setpoints = self._setpoints[heartbeat.autopilot]
        dt_s = min(now_s - self._last_control_step_s, _LONGEST_STEP_S)
        self._last_control_step_s, self._has_new_command = now_s, False
        self.turn_loop.fit_efficiency(motion, dt_s)  # Learn how much turn rate a given roll yields.
        if not self.is_obeyed or self._is_flying_commands:
            self._loiter = None
        height_at = self._height_profile(motion, now_s)
        if command is None and (position := self._loiter_position(heartbeat, motion, now_s)):
            loiter = self._loiter = self._loiter or LoiterGuidance(position, motion, self._settings)
            command = loiter.command(position)
            height_at = _constant_height(self._loiter_height(loiter))
        # PX4 needs a stream before Offboard can be selected. ArduPlane must get none outside
        # GUIDED, since it would obey one as soon as a fence breach switched it to GUIDED.
        if not self.is_obeyed and heartbeat.autopilot == ARDUPILOT:
            command = None
        is_in_control = self.is_obeyed and command is not None
        # While idle, learn the pitch and throttle of level flight, for a smooth takeover.
        if not is_in_control:
            self._reset_loops()
            self._energy.estimate_trims(motion, dt_s)
        if command is not None:
            integration_s = dt_s if is_in_control else 0.0
            self._send(setpoints, motion, command, height_at, integration_s, now_s)
        steered_autopilot = heartbeat.autopilot if is_in_control else None
        self.interlock.record_control_step(steered_autopilot, setpoints.timeout_s, now_s)

    def _send(
        self,
        setpoints: Setpoints,
        motion: MeasuredMotion,
        command: SpeedAndTurnRate,
        height_at: HeightProfile,
        dt_s: float,
        now_s: float,
    ) -> None:
        """Advance the reference model, and send the setpoint that tracks it."""
        reference = self._reference or ReferenceModel(self._settings.vehicle, motion)
        self._reference = reference
        reference.advance(dt_s)
        reference.commanded_speed, reference.commanded_turn_rate = command
        reference.height = height_at(now_s)
        # The mean over the next second, since the pitch takes about that long to respond.
        reference.climb_rate = height_at(now_s + 1) - reference.height
        roll = self.turn_loop.roll(motion, reference, setpoints.roll_lag_s, dt_s)
        if self._settings.guidance == "path" and setpoints.can_hold_speed_and_height(now_s):
            setpoints.send_bank(roll, motion, height_at, now_s)
            self._energy.estimate_trims(motion, dt_s)
            if self._reversed_roll_detector.update(roll, motion.roll, dt_s):
                self.interlock.trip("the aircraft banks against its commands")
        else:
            pitch, throttle = self._energy.update(motion, reference, dt_s)
            setpoints.send_attitude((roll, pitch, throttle), motion, reference, now_s)
        self.response_health = (
            self._response_monitor.update(motion, reference, dt_s)
            if self._is_flying_commands
            else _IDLE
        )

    def _loiter_position(self, heartbeat: Any, motion: MeasuredMotion, now_s: float) -> Any:
        """Return the GLOBAL_POSITION_INT that guides the loiter, or None if not airborne.

        ArduPlane would circle by itself in GUIDED, but its speed and radius might not suit the
        start of a plan.
        """
        position = self._connection.telemetry.fresh("GLOBAL_POSITION_INT", now_s)
        min_flying_speed = self._settings.vehicle.min_speed / 2
        if not (position and is_armed(heartbeat) and motion.speed > min_flying_speed):
            return None
        # A parked aircraft has an airspeed too, in wind.
        is_aloft = abs(position.relative_alt) > _AIRBORNE_HEIGHT_MM
        return position if is_aloft or motion.ground_speed > min_flying_speed else None

    def _loiter_height(self, loiter: LoiterGuidance) -> float:
        """Return the plan's first altitude if the loiter's height is close, else that height."""
        planned = self.schedule.flight.altitudes[0] if self.schedule else self._settings.altitude
        is_near = abs(planned - loiter.height) <= self._settings.vehicle.vertical_margin
        return float(planned) if is_near else loiter.height

    def _height_profile(self, motion: MeasuredMotion, now_s: float) -> HeightProfile:
        """Return the height to fly, as a function of time.

        Before the departure, the aircraft keeps its present height if the planned height differs
        from it by more than `vehicle.vertical_margin`.
        """
        schedule, margin = self.schedule, self._settings.vehicle.vertical_margin
        if schedule is None:
            return _constant_height(self._settings.altitude)
        if schedule.flying or abs(schedule.altitude(now_s) - motion.height) <= margin:
            return schedule.altitude
        return _constant_height(motion.height)

    def _reset_loops(self) -> None:
        self._reference, self.response_health = None, _IDLE
        self.turn_loop.reset()
        self._response_monitor.reset()

    def _health(self, heartbeat: Any, command: SpeedAndTurnRate | None, now_s: float) -> Health:
        mode = STEERED_MODE_NAMES[heartbeat.autopilot]
        if self.schedule and self.schedule.abandoned_because:
            return Health(Level.WARN, f"the plan is not flown: {self.schedule.abandoned_because}")
        if command is None:
            mode_clause = "" if self.is_obeyed else f", and for {mode} mode"
            return Waiting(Level.WARN, f"waiting for commands{mode_clause}")
        if not self.is_obeyed:
            return Health(
                Level.WARN, f"commands are coming, but the autopilot is not in {mode} mode"
            )
        setpoints = self._setpoints[heartbeat.autopilot]
        if self._settings.guidance == "path" and not setpoints.can_hold_speed_and_height(now_s):
            # A path normally needs only the roll. PX4 needs GNSS to hold speed and height itself.
            return Health(Level.WARN, "streaming pitch and throttle too, since PX4 has no GNSS")
        return Health(Level.OK, "streaming")


def _constant_height(height: float) -> HeightProfile:
    return lambda time_s: height
