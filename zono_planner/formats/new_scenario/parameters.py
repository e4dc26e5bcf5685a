"""Reads a scenario's `vehicle` settings from the parameter file of ArduPlane or PX4.

Mission Planner saves `NAME,VALUE`, MAVProxy `NAME VALUE`, and QGroundControl
`SYSTEM COMPONENT NAME VALUE TYPE`. PX4's airframe scripts have `param set-default NAME VALUE`.
"""

import logging
import math
import re
from typing import NamedTuple

from zono_planner.errors import InputError
from zono_planner.formats.text import printable, read_text, without_comment
from zono_planner.formats.unsupported import refuse_unsupported_format
from zono_planner.settings.declare import declared_settings
from zono_planner.settings.geodata import Limits
from zono_planner.settings.sections import VehicleSettings

logger = logging.getLogger(__name__)

_PARAMETER_NAMES = {
    "ArduPlane": {
        "speed": {"AIRSPEED_CRUISE": 1.0, "TRIM_ARSPD_CM": 0.01},
        "min_speed": {"AIRSPEED_MIN": 1.0, "ARSPD_FBW_MIN": 1.0},
        "max_speed": {"AIRSPEED_MAX": 1.0, "ARSPD_FBW_MAX": 1.0},
        "max_bank_deg": {"ROLL_LIMIT_DEG": 1.0, "LIM_ROLL_CD": 0.01},
        "climb_rate": {"TECS_CLMB_MAX": 1.0},
        "sink_rate": {"TECS_SINK_MIN": 1.0, "TECS_SINK_MAX": 1.0},
    },
    "PX4": {
        "speed": {"FW_AIRSPD_TRIM": 1.0},
        "min_speed": {"FW_AIRSPD_MIN": 1.0},
        "max_speed": {"FW_AIRSPD_MAX": 1.0},
        "max_bank_deg": {"FW_R_LIM": 1.0},
        "climb_rate": {"FW_T_CLMB_MAX": 1.0, "FW_T_CLMB_R_SP": 1.0},
        "sink_rate": {"FW_T_SINK_MIN": 1.0, "FW_T_SINK_MAX": 1.0, "FW_T_SINK_R_SP": 1.0},
    },
}
"""For each setting, the names of the parameters that give it, with newer names first.

Each name maps to the factor that converts the parameter's value to the setting's unit.
"""
_CLIMB_AND_SINK_KEYS = ("climb_rate", "sink_rate")
"""If the file has several parameters for one of these settings, the smallest value is used. For any
other setting, the parameter that is listed first above is used."""
_MIN_STALL_BANK_DEG = 25.0
"""ArduPlane's stall prevention never limits the bank angle to less than this."""
_LINE = re.compile(
    r"""(?:\d+[\s,;"]+\d+[\s,;"]+|param\s+set(?:-default)?\s+)?"""
    r"""(?P<name>[A-Z]\w*)(?P<separator>[\s,;:=|"]+)(?P<rest>.*)""",
    re.IGNORECASE,
)


class VehicleValue(NamedTuple):
    """The value of one `vehicle` setting, and a remark on where it comes from."""

    value: float
    remark: str
    """The name of the autopilot's parameter, or a sentence if the value was then lowered."""


class _ParameterFile:
    """The values of a file by name. As in an autopilot, a later line overrides an earlier one."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._entries: dict[str, tuple[int, str]] = {}
        """By parameter name, its line number and the text of its value."""
        for line_number, row in enumerate(text.split("\n"), start=1):
            content = without_comment(row).strip(' \t\xa0,;"')
            if content.startswith("@include"):
                logger.warning("%s: line %d: the included file is not read", source, line_number)
            elif match := _LINE.fullmatch(content):
                self._entries[match["name"].upper()] = line_number, _value_text(match)

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def get(self, name: str, default: float = 0.0) -> float:
        """Return a finite value, or `default` if the file lacks the parameter."""
        if name not in self._entries:
            return default
        line_number, value_text = self._entries[name]
        try:
            value = float(value_text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{self.source}: line {line_number}: {name} is {value_text!r:.40}, not a number"
            )
        return value


def _value_text(match: re.Match[str]) -> str:
    """Return a line's value, without a trailing QGroundControl type code or `@READONLY`."""
    # A comma ends the value only in an unquoted row `SYSTEM,COMPONENT,NAME,VALUE,TYPE`. Elsewhere
    # it may be a decimal separator.
    has_columns_before_name = match.start("name") > 0
    separator = match["separator"]
    comma_ends_value = has_columns_before_name and "," in separator and '"' not in separator
    terminators = r'[\s;"|,]' if comma_ends_value else r'[\s;"|]'
    return re.split(terminators, match["rest"])[0].rstrip(",")


def read_vehicle_values(path: str, file_limits: Limits) -> dict[str, VehicleValue]:
    """Return the `vehicle` settings that the file gives, by key, and warn of any that it lacks."""
    source, text = printable(path), read_text(path, file_limits)
    parameters = _ParameterFile(text, source)
    found = {name: _vehicle_values(parameters, table) for name, table in _PARAMETER_NAMES.items()}
    autopilots = [name for name, values in found.items() if values]
    if len(autopilots) > 1:
        raise InputError(f"{source}: has parameters of both ArduPlane and PX4")
    if not autopilots:
        # A file in a known but unsupported format gets a more specific error.
        refuse_unsupported_format(text, source)
        raise InputError(
            f"{source}: has no parameter of a fixed-wing ArduPlane or PX4 aircraft,"
            " such as AIRSPEED_CRUISE or FW_AIRSPD_TRIM"
        )
    [autopilot] = autopilots
    values = found[autopilot]
    _check_ranges(values, source)
    missing = [  # The first listed parameter of each missing setting.
        next(iter(names)) for key, names in _PARAMETER_NAMES[autopilot].items() if key not in values
    ]
    if missing:
        logger.warning(
            "%s: lacks %s, so default values are used. Save the full parameter list to this file",
            source,
            ", ".join(missing),
        )
    if autopilot == "ArduPlane":
        _limit_bank_for_stall(values, parameters)
    _warn_of_fences(parameters)
    return values


def _vehicle_values(
    parameters: _ParameterFile, table: dict[str, dict[str, float]]
) -> dict[str, VehicleValue]:
    values = {}
    for key, factors in table.items():
        candidates = [
            VehicleValue(round(parameters.get(name) * factor, 2), name)
            for name, factor in factors.items()
            if name in parameters
        ]
        if candidates:
            values[key] = min(candidates) if key in _CLIMB_AND_SINK_KEYS else candidates[0]
    return values


def _check_ranges(values: dict[str, VehicleValue], source: str) -> None:
    """Refuse a value that is outside the allowed range of its `vehicle` setting."""
    for key, allowed_range, _ in declared_settings(VehicleSettings):
        if key in values and (problem := allowed_range.problem(values[key].value)):
            value, source_parameter = values[key]
            raise InputError(
                f"{source}: {source_parameter} gives vehicle.{key} {value:g}, which {problem}"
            )


def _limit_bank_for_stall(values: dict[str, VehicleValue], parameters: _ParameterFile) -> None:
    """Lower `max_bank_deg` to what stall prevention allows at the cruise speed.

    That is acos((stall speed / airspeed)²) but at least 25°, as in ArduPlane's `Attitude.cpp`.
    """
    is_on = parameters.get("STALL_PREVENTION", default=1.0)
    if not (is_on and {"speed", "min_speed", "max_bank_deg"} <= values.keys()):
        return
    stall_speed = max(parameters.get("AIRSPEED_STALL"), 0.0) or values["min_speed"].value
    cosine = min((stall_speed / values["speed"].value) ** 2, 1.0)
    bank_deg = math.floor(max(math.degrees(math.acos(cosine)), _MIN_STALL_BANK_DEG))
    limit, source_parameter = values["max_bank_deg"]
    if bank_deg < limit:
        reason = (
            f"{source_parameter} allows {limit:g}, but STALL_PREVENTION lowers it at the cruise"
            " speed"
        )
        values["max_bank_deg"] = VehicleValue(bank_deg, reason)


def _warn_of_fences(parameters: _ParameterFile) -> None:
    """Warn that the autopilot's fence is not copied to the scenario.

    The fence's limits are relative to the home position, which the file does not give.
    """
    names = ["GF_MAX_VER_DIST", "GF_MAX_HOR_DIST"]  # PX4's. The rest are ArduPlane's.
    if parameters.get("FENCE_ENABLE") or parameters.get("FENCE_AUTOENABLE"):
        types = int(parameters.get("FENCE_TYPE"))
        bits = {"FENCE_ALT_MAX": 1, "FENCE_RADIUS": 2, "FENCE_ALT_MIN": 8}
        names += [name for name, bit in bits.items() if types & bit]
    fence_limits = [f"{name} {value:g} m" for name in names if (value := parameters.get(name)) > 0]
    if fence_limits:
        logger.warning(
            "%s: its fence (%s) is NOT copied. Enter its limits in the scenario's `terrain` and"
            " `airspace` sections",
            parameters.source,
            ", ".join(fence_limits),
        )
