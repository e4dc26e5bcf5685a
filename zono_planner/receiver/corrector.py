"""Applies the satellite clock and atmospheric corrections to a receiver's raw epochs."""

import logging
import math
from dataclasses import dataclass

from zono_planner.errors import InputError
from zono_planner.formats.receivers.broadcast import EphemerisCollector
from zono_planner.formats.skies import parse_sky_at_any_time
from zono_planner.gnss.corrections import correct_epoch
from zono_planner.gnss.measurements import Measurement, RawEpoch
from zono_planner.gnss.sky import Sky
from zono_planner.health import Health, Level, Waiting
from zono_planner.onboard.fix import NoFix
from zono_planner.onboard.locate import rough_place
from zono_planner.settings.sections import Limits
from zono_planner.timescales import utc_time
from zono_planner.world.frame import LocalFrame

_log = logging.getLogger(__name__)
_EPHEMERIS_PERIOD_S = 5.0
"""The least time between ephemeris updates. Each makes the planner check its routes again."""
_POSITION_PERIOD_S = 1.0
_MAX_EPHEMERIS_AGE_S = 4 * 3600.0
"""Broadcast ephemerides that are older than this are dropped."""
_MAX_POSITION_ERROR_M = 50_000.0
"""A new position fix is rejected if its error bound is larger than this.

In practice only a fix with no redundant satellite has so large a bound.
"""


@dataclass(frozen=True, eq=False)
class NavigationData:
    """The text of a RINEX navigation file, and the ephemerides parsed from it."""

    text: str
    sky: Sky


class Corrector:
    """Corrects raw epochs, using the ephemerides from two sources.

    `broadcast` collects the ephemerides that the receiver decodes. `from_files` holds those from
    the user's files. `limits` caps the size of the decoded ephemerides, as RINEX text.
    """

    def __init__(
        self, broadcast: EphemerisCollector, from_files: NavigationData | None, limits: Limits
    ) -> None:
        self.navigation = from_files
        self.health: Health = Waiting(Level.WARN, "waiting for the first epoch")
        self._broadcast, self._from_files, self._limits = broadcast, from_files, limits
        self._seen_change_count = 0
        self._last_ephemeris_update_s = self._last_position_update_s = -math.inf
        self._antenna_frame: LocalFrame | None = None

    def correct(self, epoch: RawEpoch) -> tuple[float, dict[str, Measurement]] | None:
        """Return the GPS time of reception and the corrected measurements.

        If that is not possible yet, return None and put the cause in `health`.
        """
        self._update_ephemeris(epoch.stamp)
        if self.navigation is None:
            self.health = Waiting(Level.WARN, "waiting for an ephemeris, which takes about 30 s")
            return None
        sky = self.navigation.sky
        if abs(epoch.stamp - self._last_position_update_s) >= _POSITION_PERIOD_S:
            self._last_position_update_s = epoch.stamp
            self._update_position(sky, epoch)
        if self._antenna_frame is None:
            self.health = Waiting(Level.WARN, "waiting for four satellites with an ephemeris")
            return None
        time, measurements = correct_epoch(sky, epoch, self._antenna_frame)
        if measurements:
            self.health = Health(Level.OK, "receiving")
        elif epoch.measurements:
            self.health = Health(Level.WARN, "no tracked satellite has a valid ephemeris")
        else:
            self.health = Health(Level.WARN, "no satellite is tracked")
        return time, measurements

    def _update_position(self, sky: Sky, epoch: RawEpoch) -> None:
        """Update the antenna's rough position, unless the new fix fails or has no redundancy."""
        if self._antenna_frame is None:
            place = rough_place(sky, epoch)
        else:
            place = rough_place(sky, epoch, self._antenna_frame.origin, _MAX_POSITION_ERROR_M)
        if not isinstance(place, NoFix):
            self._antenna_frame = LocalFrame(place)

    def _update_ephemeris(self, time: float) -> None:
        """Rebuild `navigation` if the broadcast has changed. `time` is the GPS time in seconds."""
        broadcast = self._broadcast
        if (
            broadcast.change_count == self._seen_change_count
            or abs(time - self._last_ephemeris_update_s) < _EPHEMERIS_PERIOD_S
        ):
            return
        self._seen_change_count, self._last_ephemeris_update_s = broadcast.change_count, time
        broadcast.forget_before(time - _MAX_EPHEMERIS_AGE_S)
        if not broadcast:  # It holds no ephemeris.
            return
        text = broadcast.rinex_text()
        try:
            # Orbits of any age are accepted. `time` is used only to resolve week-number rollovers.
            sky = parse_sky_at_any_time(text, "the broadcast", utc_time(time), self._limits)
        except InputError as error:
            _log.warning("%s", error)
            return
        if self._from_files:
            text, sky = f"{self._from_files.text}\n{text}", self._from_files.sky.joined(sky)
        self.navigation = NavigationData(text, sky)
