"""Collects broadcast subframes into ephemerides, and writes them as a RINEX navigation file.

A part is one subframe, word or page of a navigation message. An ephemeris is complete once all its
parts have arrived with the same issue of data (IOD). RINEX stores each ephemeris as a record.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from zono_planner.formats.receivers.subframes import (
    EphemerisPart,
    Fields,
    NavMessage,
    ephemeris_parts,
    klobuchar,
    unpack,
)
from zono_planner.gnss.systems import SYSTEMS
from zono_planner.timescales import WEEK_S

_PART_LIFETIME_S = 300.0
"""How long a part is kept. IODs repeat, so an old part must not join a new ephemeris."""
_BEIDOU_FIRST_WEEK = 1356
"""The GPS week in which BeiDou's week 0 began."""
_E1_INAV = 0b10_0000_0001
"""The value of RINEX's "data sources" field for I/NAV on E1-B, with a clock for E1 and E5b."""
_RINEX_ROWS = (
    "af0 af1 af2",
    "issue crs delta_n mean_anomaly",
    "cuc eccentricity cus sqrt_a",
    "toe cic node cis",
    "inclination crc perigee node_rate",
    "inclination_rate codes week spare",
    "accuracy health group_delay second_delay",
    "sent spare",
)
"""The fields on each line of a RINEX navigation record.

"issue" is the IOD, "node" is the longitude of the ascending node, and "sent" is the time of
transmission. "codes" holds the codes on L2, or Galileo's data sources. "second_delay" is a second
group delay for Galileo and BeiDou, and the IODC for GPS and QZSS.
"""


class EphemerisCollector:
    """The ephemerides and the GPS ionosphere model received so far.

    `change_count` grows by one whenever an ephemeris or the ionosphere model is added or altered.
    """

    def __init__(self) -> None:
        self.change_count = 0
        self._time: float | None = None
        self._parts: dict[
            tuple[str, NavMessage], dict[int, tuple[EphemerisPart, float | None]]
        ] = {}
        """By satellite and message type, then by part number: the part and its time of arrival."""
        self._records: dict[tuple[str, float], tuple[Fields, str]] = {}
        """By satellite and reference time (toe): the decoded fields and their RINEX text."""
        self._ionosphere: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self._records)

    def set_time(self, time: float) -> None:
        """Set the current GPS time in seconds.

        Parts that arrived before the first call take that call's time as their time of arrival.
        """
        is_first = self._time is None
        self._time = time
        if is_first:
            for key, parts in self._parts.items():
                parts |= {number: (part, time) for number, (part, _) in parts.items()}
                self._assemble(*key, time)

    def add(self, satellite: str, words: Sequence[int]) -> None:
        """Add one subframe or page, as a receiver's 32-bit words."""
        if satellite[0] == "G" and (model := klobuchar(words)) and model != self._ionosphere:
            self._ionosphere, self.change_count = model, self.change_count + 1
        for message, part in ephemeris_parts(satellite, words):
            self._parts.setdefault((satellite, message), {})[part.number] = part, self._time
            if self._time is not None:
                self._assemble(satellite, message, self._time)

    def forget_before(self, time: float) -> None:
        """Drop the records whose reference time (toe) is before `time`."""
        self._records = {key: record for key, record in self._records.items() if key[1] >= time}

    def rinex_text(self) -> str:
        """Return a RINEX 3 navigation file."""
        header = [(f"{3.04:9}{'':11}{'N: GNSS NAV DATA':20}M", "RINEX VERSION / TYPE")]
        for name, values in (("GPSA", self._ionosphere[:4]), ("GPSB", self._ionosphere[4:])):
            if values:
                numbers = "".join(f"{value:12.4E}" for value in values)
                header.append((f"{name} {numbers}", "IONOSPHERIC CORR"))
        lines = [f"{text:60}{label}\n" for text, label in [*header, ("", "END OF HEADER")]]
        return "".join(lines + [self._records[key][1] for key in sorted(self._records)])

    def _assemble(self, satellite: str, message: NavMessage, time: float) -> None:
        """Make a record if all parts of a message are recent and have the same IOD."""
        received = self._parts[satellite, message].values()
        parts = sorted(
            part for part, arrival_s in received if abs(time - (arrival_s or 0)) <= _PART_LIFETIME_S
        )
        if (
            len(parts) < len(message.part_numbers)
            or len({part.issue for part in parts} - {None}) > 1
        ):
            return
        bits = "".join(part.bits for part in parts)
        fields = _in_rinex_units(unpack(message.layout, bits))
        if fields.get("prn", int(satellite[1:])) != int(satellite[1:]):
            return  # The receiver has locked on to another satellite's code.
        constellation_time_s = time - SYSTEMS[satellite[0]].seconds_behind_gps
        key = satellite, _resolve_week(fields["toe"], constellation_time_s)
        if key not in self._records or self._records[key][0] != fields:
            self._records[key] = fields, _record_text(satellite, fields, constellation_time_s)
            self.change_count += 1


def _in_rinex_units(fields: Fields) -> Fields:
    """Convert decoded fields to RINEX's names and units, such as an accuracy index to metres."""
    del fields[""]  # Bits that are not needed are unpacked under an empty name.
    if "sisa" in fields:  # Only Galileo has this field.
        health = fields["e1_invalid"] + 2 * fields["e1_health"]
        health += 64 * (fields["e5b_invalid"] + 2 * fields["e5b_health"])
        times = {"toe": 60 * fields["toe_minutes"], "toc": 60 * fields["toc_minutes"]}
        return (
            fields | times | {"health": health, "accuracy": _sisa_metres(fields), "codes": _E1_INAV}
        )
    if "tgd1" in fields:  # BeiDou, whose group delays are in units of 0.1 ns.
        fields |= {"group_delay": fields["tgd1"] / 1e10, "second_delay": fields["tgd2"] / 1e10}
    index = fields["ura"]  # The user range accuracy (IS-GPS-200, 20.3.3.3.1.3).
    accuracy = round(2 ** (1 + index / 2), 1) if index < 6 else 2 ** (index - 2)
    defaults = {"second_delay": fields["issue"], "accuracy": accuracy}
    return defaults | fields


def _sisa_metres(fields: Fields) -> float:
    """Return Galileo's signal-in-space accuracy in metres, or −1 for none (OS SIS ICD, SISA)."""
    index = fields["sisa"]
    for first_index, metres, step in (
        (100, 2.0, 0.16),
        (75, 1.0, 0.04),
        (50, 0.5, 0.02),
        (0, 0.0, 0.01),
    ):
        if first_index <= index <= 125:
            return metres + step * (index - first_index)
    return -1.0


def _resolve_week(second_of_week: float, time: float) -> float:
    """Return the instant with this second of the week that is nearest to `time`."""
    return second_of_week + WEEK_S * round((time - second_of_week) / WEEK_S)


def _record_text(satellite: str, fields: Fields, time: float) -> str:
    """Return the RINEX lines of a record. `time` is its arrival, in the constellation's time."""
    week = _resolve_week(fields["toe"], time) // WEEK_S
    first_week = _BEIDOU_FIRST_WEEK if satellite[0] == "C" else 0
    values = fields | {"week": week - first_week, "sent": round(time - week * WEEK_S)}
    date = datetime(1980, 1, 6) + timedelta(seconds=_resolve_week(fields["toc"], time))
    rows = ("".join(f"{values.get(name, 0):19.12E}" for name in row.split()) for row in _RINEX_ROWS)
    return f"{satellite} {date:%Y %m %d %H %M %S}" + "\n    ".join(rows) + "\n"
