"""A plan flown on firmware from a take-off, by the plan's own filter and law, through the bridge.

The aircraft takes off from a field behind the plan's start, and flies towards the start on the
autopilot's own position. The plan begins as it passes there, in whatever state the gusts leave it.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.firmware.cases import Case
from benchmarks.firmware.judging import Record
from benchmarks.firmware.simulators import TICK, Simulator
from benchmarks.firmware.world import Attack, Receiver, Weather
from zono_planner import Onboard, Signal
from zono_planner.arrays import Array
from zono_planner.autopilot.bridge import Bridge
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.timing import PolledTimer
from zono_planner.health import Level
from zono_planner.settings.sections import Origin

DELAY_S = 0.2
"""From a measurement to the arrival of its command. The link takes one tick of that, each way."""
_APPROACH_S = 50.0
"""The field is this far behind the start at the cruise speed, so that PX4 has time to reach it."""
_APPROACH_LOOKAHEAD_S, _APPROACH_GAIN = 3.5, 0.8
_LONGEST_FLIGHT_S = 600.0


class _Epoch(NamedTuple):
    """What was measured at the end of a step, and the truth then."""

    time_s: float
    signals: list[Signal]
    place: Array


class Sortie:
    """One boot of the firmware, with every bias and the forecast's error at their bounds."""

    def __init__(
        self,
        kind: type[Simulator],
        case: Case,
        seed: int,
        *,
        delay_s: float = DELAY_S,
        elevation: float = 0.0,
        parameters: Mapping[str, float] | None = None,
        **options: Any,
    ) -> None:
        """`parameters` are the autopilot's, and `options` the bridge's."""
        self._case, self._flight = case, case.plan.flights[0]
        scenario, settings = case.scenario, case.scenario.settings
        self.frame, self.record = scenario.city.frame, Record()
        east, north, self._course = self._flight.states[0]
        self._start = complex(east, north)
        field = self._start - cmath.rect(_APPROACH_S * settings.vehicle.speed, self._course)
        lon, lat = self.frame.to_lon_lat(np.array([field.real, field.imag])).tolist()
        parameters = kind.parameters_for(settings, elevation) | {**(parameters or {})}
        self.simulator = simulator = kind(Origin(lat, lon, elevation), parameters)
        simulator.link_delay_ticks = 1 if delay_s else 0
        self._processing_s = delay_s - TICK * simulator.link_delay_ticks
        options |= {"target_system": simulator.system, "air_temperature": simulator.celsius}
        self.bridge = Bridge(BridgeOptions(simulator.connection, **options), settings)

        rng = np.random.default_rng(seed)
        self._receiver, self._attack = Receiver(scenario, rng), Attack(scenario, self._flight, seed)
        self._weather = Weather(simulator, settings.wind, rng, self._attack.wind)
        self.onboard: Onboard | None = None
        self.after_step: Callable[[], None] = lambda: None
        self._departure_s, self._steps_measured = math.inf, 0
        self._approach_pace = PolledTimer(case.plan.dt)
        self._epochs: deque[_Epoch] = deque()
        self._compass: deque[tuple[float, float]] = deque(maxlen=25)
        """Recent yaws, each with the time at which it was measured."""
        simulator.on_tick = self._tick

    def close(self) -> None:
        """End the bridge and the firmware."""
        self.bridge.close()
        self.simulator.close()

    def depart(self) -> None:
        """Take off, select the steered mode, and fly until the plan begins."""
        self.simulator.take_off()
        self.simulator.select("steered")
        if not self.simulator.run(4 * _APPROACH_S, lambda: self.onboard):
            raise RuntimeError(f"the aircraft did not reach the start: {self.bridge.health}")

    def fly(self) -> Record:
        """Depart, and fly the plan to the end of its hold."""
        self.depart()
        steering = self.bridge.steering
        self.simulator.run(
            _LONGEST_FLIGHT_S, lambda: self.record.finished or steering.schedule.abandoned_because
        )
        if steering.schedule.abandoned_because:
            self.record.bridge_errors.add(steering.schedule.abandoned_because)
        return self.record

    def _tick(self) -> None:
        now_s = self.simulator.now
        self._weather.tick()
        if orientation := self.bridge.tick(now_s):
            measured_s = now_s - self.bridge.connection.latency.one_way_s
            self._compass.append((measured_s, orientation.yaw))
        if self.onboard is None:
            self._approach()
            return
        self._measure(self.onboard)
        while self._epochs and now_s > self._epochs[0].time_s + self._processing_s - TICK / 2:
            self._step(self.onboard, self._epochs.popleft())

    def _approach(self) -> None:
        """Steer along the line to the start, and begin the plan on passing it."""
        now_s, vehicle = self.simulator.now, self._case.scenario.settings.vehicle
        position = self.bridge.connection.telemetry.fresh("GLOBAL_POSITION_INT", now_s)
        if position is None or self.simulator.truth.height < 30:
            return
        east, north = self.frame.from_lon_lat((position.lon / 1e7, position.lat / 1e7))
        to_line = cmath.rect(1, -self._course)
        velocity = complex(position.vy, position.vx) / 100 * to_line
        age_s = self.simulator.now - position.time_boot_ms / 1000
        offset = (complex(east, north) - self._start) * to_line + age_s * velocity
        if offset.real > -velocity.real * TICK / 2:
            self._begin()
            return
        course = -math.atan(offset.imag / (_APPROACH_LOOKAHEAD_S * abs(velocity)))
        course_rate = _APPROACH_GAIN * math.remainder(course - cmath.phase(velocity), math.tau)
        turn_rate = np.clip(course_rate * abs(velocity) / vehicle.speed, -0.3, 0.3)
        if self._approach_pace.due(now_s):
            self.bridge.steering.command(vehicle.speed, float(turn_rate), now_s)

    def _begin(self) -> None:
        self._departure_s = self.simulator.now
        self.onboard = Onboard(self._case.scenario, self._flight)
        self.bridge.follow(self._case.plan, self._departure_s)
        self._command(self.onboard, self._departure_s)

    def _measure(self, onboard: Onboard) -> None:
        """Take the receiver's epoch, if a step ends in this tick."""
        seconds = (self._steps_measured + 1) * self._case.plan.dt
        time_s = self._departure_s + seconds
        if self.record.finished or self.simulator.now < time_s - TICK / 2:
            return
        self._steps_measured += 1
        place, velocity = self.simulator.place(self.frame, time_s), self.simulator.truth.velocity
        station = min(round(onboard.progress) + 1, self._flight.steps)
        signals = self._receiver.receive(
            self._flight.departure + seconds, place, velocity, self._attack.biases(station)
        )
        self._epochs.append(_Epoch(time_s, signals, place))

    def _step(self, onboard: Onboard, epoch: _Epoch) -> None:
        record, flight = self.record, self._flight
        if record.finished:
            return
        _, yaw = min(self._compass, key=lambda reading: abs(reading[0] - epoch.time_s))
        onboard.step(epoch.signals, yaw)
        self._command(onboard, epoch.time_s)
        seconds = flight.departure + epoch.time_s - self._departure_s
        record.add(flight, onboard.progress, seconds, epoch.place)
        record.finished = onboard.progress >= flight.steps
        if not onboard.integrity.ok:
            record.alarms.add(str(onboard.integrity))
        for level, message in self.bridge.health.values():
            if level == Level.ERROR:
                record.bridge_errors.add(message)
        self.after_step()

    def _command(self, onboard: Onboard, stamp_s: float) -> None:
        self.bridge.steering.record_progress(onboard.progress, stamp_s)
        self.bridge.steering.command(*onboard.command, stamp_s)
        if orientation := self.bridge.tick(self.simulator.now):
            self._compass.append((self.simulator.now, orientation.yaw))
