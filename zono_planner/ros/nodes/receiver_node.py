"""`receiver_node`: publishes the measurements and the ephemeris of a GNSS receiver or a log.

The measurements are corrected for the satellite clocks and the atmosphere.
"""

import time
from datetime import UTC, datetime
from typing import Any

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from zono_planner.errors import InputError
from zono_planner.formats.receivers import refuse_almanac
from zono_planner.formats.receivers.broadcast import EphemerisCollector
from zono_planner.formats.skies import parse_sky_at_any_time, read_orbit_files_as_text
from zono_planner.gnss.measurements import RawEpoch
from zono_planner.health import Health, Level, Waiting
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, nanoseconds
from zono_planner.receiver.clock import ClockMonitor
from zono_planner.receiver.corrector import Corrector, NavigationData
from zono_planner.receiver.device import Device, is_device
from zono_planner.receiver.options import RECEIVER_ADDRESS_FORMS, ReceiverOptions
from zono_planner.receiver.replay import Replay
from zono_planner.ros.messages import header
from zono_planner.ros.messages.pseudoranges import pseudorange_table
from zono_planner.ros.node import LATCHED, RELIABLE, Node, run
from zono_planner.ros.schemas import RECEIVER
from zono_planner.ros.topics.world_input import EPHEMERIS, RECEIVER_EPHEMERIS
from zono_planner.timescales import leap_seconds, utc_time

_TICK_S = 0.01


class ReceiverNode(Node[ReceiverOptions]):
    """Publishes one aircraft's measurements, stamped with the UTC of their reception."""

    def __init__(self, **options: Any) -> None:
        super().__init__(RECEIVER, **options)
        parameters, settings = self.config.node_parameters, self.config.settings
        if not parameters.receiver:
            raise InputError(f"receiver is required. Give {RECEIVER_ADDRESS_FORMS}")
        self._is_live = is_device(parameters.receiver)
        self._source = (
            Device(parameters, settings.model.dt, settings.gnss.systems)
            if self._is_live
            else Replay(parameters.receiver, parameters.replay_speed, settings.limits)
        )
        ublox_parser = self._source.stream  # None for a RINEX log.
        broadcast = ublox_parser.ephemeris_collector if ublox_parser else EphemerisCollector()
        self._corrector = Corrector(broadcast, self._read_navigation_file(), settings.limits)
        self._clock_monitor = ClockMonitor()
        self._published_navigation_file: NavigationData | None = None
        self._satellite_count = 0

        self._pseudoranges = self.create_publisher(PointCloud2, "gnss/pseudoranges", RELIABLE)
        topics = [RECEIVER_EPHEMERIS]  # In this aircraft's namespace.
        if parameters.share_ephemeris:
            topics.append(self.with_fleet_namespace(EPHEMERIS))  # For the whole fleet.
        self._ephemeris_publishers = [
            self.create_publisher(String, name, LATCHED) for name in topics
        ]
        publishes_clock = self.uses_sim_time and not self._is_live
        self._clock_publisher = (
            self.create_publisher(Clock, "/clock", RELIABLE) if publishes_clock else None
        )
        # A receiver is read at once, but a log is not replayed until the measurements have a
        # subscriber.
        self._has_started = self._is_live
        self.create_wall_timer(_TICK_S, self._tick)

    def destroy_node(self) -> None:
        """Close the receiver's port or log, and destroy the node."""
        self._source.close()
        super().destroy_node()

    def _read_navigation_file(self) -> NavigationData | None:
        """Read the ephemeris from the files that the setting `gnss.file` names.

        A RINEX log needs these files, so a missing or bad one is an error. A u-blox source supplies
        its own ephemeris, so None is returned instead.
        """
        files, limits = self.config.settings.gnss.files, self.config.settings.limits
        try:
            if not files:
                raise InputError("a RINEX log needs gnss.file, its navigation file")
            text, source = read_orbit_files_as_text(files, limits), ", ".join(files)
            sky = parse_sky_at_any_time(text, source, datetime.now(UTC), limits)
            refuse_almanac(sky, source)
        except InputError as error:
            if self._source.stream is None:
                raise
            if files:
                self.get_logger().info(f"only the broadcast ephemeris is used: {error}")
            return None
        return NavigationData(text, sky)

    def _tick(self) -> None:
        self._has_started = self._has_started or self._pseudoranges.get_subscription_count() > 0
        if self._has_started:
            for epoch in self._source.poll(time.monotonic()):
                self._publish(epoch)
        ublox_parser, health = self._source.stream, self._source.health
        statistics: dict[str, float] = dict(ublox_parser.counts) if ublox_parser else {}
        if isinstance(self._source, Device):
            # The fraction of the receiver's epochs that did not arrive.
            statistics["lost_fraction"] = round(self._source.epoch_rate.lost_fraction, 2)
        if health.level is Level.OK:
            health = self._corrector.health
        self._report(health, component="", satellites=self._satellite_count, **statistics)

    def _publish(self, epoch: RawEpoch) -> None:
        arrival_ns, corrected = self.now(), self._corrector.correct(epoch)
        navigation_file = self._corrector.navigation
        if navigation_file and navigation_file is not self._published_navigation_file:
            self._published_navigation_file = navigation_file
            for publisher in self._ephemeris_publishers:
                publisher.publish(String(data=navigation_file.text))
            # Without broadcast coefficients, Klobuchar's model gives its constant night-time delay.
            model = "the broadcast" if navigation_file.sky.ionosphere else "the night-time"
            self._report(Health(Level.OK, f"corrected with {model} model"), component="ionosphere")
        if corrected is None:
            return
        gps_time_s, measurements = corrected
        stamp_ns, self._satellite_count = nanoseconds(utc_time(gps_time_s)), len(measurements)
        if self._clock_publisher:
            self._clock_publisher.publish(Clock(clock=header(stamp_ns).stamp))
        self._pseudoranges.publish(pseudorange_table(stamp_ns, self.aircraft, measurements))
        if self._is_live:
            # Track how far this computer's clock is from the receiver's time.
            self._clock_monitor.add((arrival_ns - stamp_ns) / NS_PER_SECOND)
            offset_s = round(self._clock_monitor.offset_s, 3)
            self._report(self._clock_health(epoch), component="clock", offset=offset_s)

    def _clock_health(self, epoch: RawEpoch) -> Health:
        ublox_parser = self._source.stream
        if ublox_parser and ublox_parser.leap_seconds not in (None, leap_seconds(epoch.stamp)):
            return Health(
                Level.ERROR,
                f"the receiver counts {ublox_parser.leap_seconds} leap seconds, but zono-planner"
                f" counts {leap_seconds(epoch.stamp)}, so the stamps are not UTC",
            )
        return self._clock_monitor.health

    def _report(self, health: Health, component: str, **values: Any) -> None:
        """Publish the health of one component. An empty `component` means the whole node."""
        is_waiting = isinstance(health, Waiting)
        level = bytes([health.level])
        self.set_health(level, health.message, component, is_waiting=is_waiting, **values)


def main() -> None:
    """Run the node."""
    run(ReceiverNode)


if __name__ == "__main__":
    main()
