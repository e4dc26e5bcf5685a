"""A receiver and an aircraft for the filter's tests, with a light-time solution of their own."""

from functools import cache

import numpy as np

from support.skies import NOW, PLACE, almanac_sky
from support.textbook import advance
from zono_planner.gnss.atmosphere import ionosphere_delay, troposphere_delay
from zono_planner.gnss.signals import signals_of
from zono_planner.gnss.sky import look_angles
from zono_planner.model.motion import wrap
from zono_planner.onboard.ekf import Ekf
from zono_planner.onboard.observation import PlannedStep
from zono_planner.settings.sections import GnssSettings, Settings, VehicleSettings
from zono_planner.world.frame import LocalFrame

C = 299_792_458.0


def light_time(sky, receiver, time):
    """Return where each signal left its satellite, in the ECEF of `time`, by plain iteration."""
    count = np.arange(len(sky.names))
    travel = np.zeros(len(count))
    for _ in range(4):
        x, y, z = sky.positions(time - travel)[count, count].T
        turned = (x + 1j * y) * np.exp(-7.2921151467e-5j * travel)
        sent = np.column_stack([turned.real, turned.imag, z])
        travel = np.linalg.norm(sent - receiver, axis=1) / C
    return sent


def raw_pseudoranges(sky, place, time, clock=0.0):
    """Return what a noiseless receiver logs at a true `time`, with its clock `clock` s fast."""
    frame = LocalFrame(place)
    local = frame.from_ecef(light_time(sky, frame.origin_ecef, time))
    azimuth, elevation = look_angles(local)
    lat, lon = np.radians([place.lat, place.lon])
    dispersion = [(1575.42 / 1561.098) ** 2 if name[0] == "C" else 1 for name in sky.names]
    delays = ionosphere_delay(sky.ionosphere, time, lat, lon, azimuth, elevation) * dispersion
    delays += troposphere_delay(lat, place.height, elevation)
    values = np.linalg.norm(local, axis=1) + delays + C * (clock - sky.clock_offsets(time))
    return time + clock, {sky.names[i]: values[i] for i in np.flatnonzero(elevation > 0.1)}


@cache
def _satellites(systems, step):
    frame = LocalFrame(PLACE)
    return frame.from_ecef(
        _sky(systems).positions_at_transmission(frame.origin_ecef, NOW + 0.2 * step)
    )


_sky = cache(almanac_sky)


class Rig:
    """An aircraft in a gentle open-loop turn under an open sky, with its filter."""

    def __init__(self, seed=0, systems="G", clock="unknown", wind=0.0, start=(0, 0, 0), keep=None):
        self.rng = np.random.default_rng(seed)
        self.systems, self.sky = systems, _sky(systems)
        self.settings = Settings(
            gnss=GnssSettings(clock=clock), vehicle=VehicleSettings(wind_bound=wind)
        )
        self.ekf = Ekf(self.settings, PLACE)
        self.ekf.start_at(start)
        self.truth = np.array(start) + self.rng.normal(size=3) * np.sqrt([1, 1, 0.001])
        self.command = np.array([15.0, 0.05])
        self.steps = 0
        elevations = look_angles(_satellites(systems, 0))[1]
        highest_first = [i for i in np.argsort(-elevations) if elevations[i] > np.radians(11)]
        self.names = [self.sky.names[i] for i in highest_first][:keep]
        self.bounds = dict.fromkeys(self.names, 0.0)
        """The plan: the bias bound of each satellite to use."""

    @property
    def time(self):
        return NOW + 0.2 * self.steps

    @property
    def error(self):
        east, north, yaw = self.ekf.state - self.truth
        return np.array([east, north, wrap(yaw)])

    def measure(self, offsets=None, clock=0.0):
        """Return noisy pseudoranges, the compass and the planned step. A NaN offset loses one."""
        lines = _satellites(self.systems, self.steps) - [*self.truth[:2], self.settings.altitude]
        ranges, planned = {}, {}
        for name in self.names:
            line = lines[self.sky.names.index(name)]
            distance = np.linalg.norm(line)
            sigma = np.sqrt(5) * distance / line[2]
            ranges[name] = distance + self.rng.normal(0, sigma) + clock
            ranges[name] += (offsets or {}).get(name, 0)
            if name in self.bounds:
                planned[name] = (self.bounds[name], (sigma + self.bounds[name] / 3) ** 2)
        compass = float(wrap(self.truth[2] + self.rng.normal(0, np.sqrt(0.001))))
        return ranges, compass, PlannedStep(self.truth, planned)

    def move(self):
        self.steps += 1
        noise = self.rng.normal(size=3) * np.sqrt([0.01, 0.01, 0.001])
        push = [0.2 * self.settings.vehicle.wind_bound, 0, 0]
        self.truth = advance(self.truth, self.command, 0.2) + noise + push

    def step(self, offsets=None, clock=0.0, planned=True):
        self.move()
        self.ekf.predict(self.command, 0.2)
        ranges, compass, plan = self.measure(offsets, clock)
        return self.update(ranges, compass, plan if planned else None)

    def update(self, ranges, *others):
        signals = signals_of(self.sky, self.ekf.frame.origin_ecef, self.time, ranges)
        return self.ekf.update(self.time, signals, *others)

    def fly(self, steps, *args, **options):
        return [self.step(*args, **options) for _ in range(steps)]
