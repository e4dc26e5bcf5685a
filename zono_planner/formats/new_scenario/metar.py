"""Parses the wind of a METAR weather report, and estimates the wind at flight height from it."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from zono_planner.errors import InputError
from zono_planner.settings.sections import WindSettings

_MPS_PER_UNIT = {"KT": 1852 / 3600, "KTS": 1852 / 3600, "MPS": 1.0, "KMH": 1 / 3.6}
_WIND_GROUP = re.compile(
    r"(?<!\S)(?P<direction>\d{3}|VRB|///)(?P<speed>\d{2,3})(?:G(?P<peak>\d{2,3}))?"
    r"(?P<unit>KTS?|MPS|KMH)(?: (?P<first>\d{3})V(?P<last>\d{3}))?(?!\S)"
)
_END_OF_OBSERVATION = re.compile(r"\b(?:TEMPO|BECMG|INTER|RMK|FM\d{4,6}|PROB\d\d)\b")
_PEAK_REMARK = re.compile(r"\bPK WND \d{3}(\d{2,3})/")
_MAX_SPEED = 50.0
"""In m/s. A greater speed is taken to be a typing error, since no drone flies in such a wind."""

_ANEMOMETER_HEIGHT = 10.0
_AIRFIELD_ROUGHNESS, _CITY_ROUGHNESS = 0.03, 1.0
"""Roughness lengths z₀ in metres."""
_TOP_OF_PROFILE = 500.0
"""Metres. The wind is taken to grow no further above this height."""
_DIRECTION_ERROR_DEG = 15.0
"""Allows for the report's rounding to 10°, and for the veering of the wind with height."""
_MIN_ERROR = 2.0
"""In m/s. The error bound of the estimated wind is never set below this."""
_MIN_GUST_SIGMA, _GUST_SIGMA_OFFSET, _GUST_SIGMA_SLOPE = 0.8, 0.2, 0.3
"""The gusts' standard deviation is the offset plus the slope times the mean speed, in m/s.

This is typical of half-hour wind records measured 80 m above Beijing. Some records have a larger
standard deviation, but part of it is slow drift of the mean, which the setting `wind.error` covers.
"""
_PEAK_FACTOR = 3.0
"""A reported gust is taken to lie this many standard deviations above the mean."""
_GUST_TIME_S = 8.0
"""The assumed correlation time of the gusts."""


@dataclass(frozen=True)
class SurfaceWind:
    """The wind 10 m above an airfield. Speeds are in m/s."""

    group: str
    """The wind as the report writes it, such as `27012G20KT`."""
    speed: float
    from_deg: float | None
    """Clockwise from true north, or None if it is variable."""
    peak: float
    """The strongest gust, or `speed` if none is reported."""
    variation_deg: float
    """How far the direction varies to either side of `from_deg`."""
    other_groups: tuple[str, ...]
    """Wind groups in the report's trend forecast or remarks, which are not used."""


class WindEstimate(NamedTuple):
    """The `wind` settings of a scenario, and the assumption behind each one, by setting name.

    In `settings`, `speed` and `from_deg` are the mean wind, and `error` bounds the length of its
    error vector. `gust` and `gust_time` are the gusts' standard deviation and correlation time.
    """

    settings: WindSettings
    assumptions: dict[str, str]


def parse_metar(text: str) -> SurfaceWind:
    """Read the wind of one report, or a wind group alone (WMO No. 306, code form FM 15)."""
    report = " ".join(text.upper().replace("=", " ").split())
    observation = _END_OF_OBSERVATION.split(report)[0]
    matches = list(_WIND_GROUP.finditer(observation))
    if not matches:
        raise InputError(
            f"{text!r:.80} holds no measured wind, such as 27012G20KT, VRB03KT or 09005MPS"
        )
    if len(matches) > 1:
        raise InputError(f"holds {len(matches)} winds. Give one report")
    [match] = matches
    unit = _MPS_PER_UNIT[match["unit"]]
    speed = int(match["speed"]) * unit
    peaks = [int(match["peak"] or match["speed"]) * unit]
    peaks += [int(knots) * _MPS_PER_UNIT["KT"] for knots in _PEAK_REMARK.findall(report)]
    directions = [
        int(match[part]) for part in ("direction", "first", "last") if _is_numeric(match, part)
    ]
    if max(directions, default=0) > 360 or peaks[0] < speed or max(peaks) > _MAX_SPEED:
        raise InputError(f"{match[0]} is no possible wind")
    from_deg = float(match["direction"]) if _is_numeric(match, "direction") else None
    others = tuple(other[0] for other in _WIND_GROUP.finditer(report, len(observation)))
    return SurfaceWind(match[0], speed, from_deg, max(peaks), _variation_deg(directions), others)


def _is_numeric(match: re.Match[str], part: str) -> bool:
    return (match[part] or "").isdigit()


def _variation_deg(directions: list[int]) -> float:
    """Return the larger of the angles between the mean direction and its two reported extremes.

    `directions` holds the mean and then the extremes. If any is missing, the result is 0.
    """
    if len(directions) < 3:
        return 0.0
    mean, first, last = directions
    return float(min(max((mean - first) % 360, (last - mean) % 360), 180))


def wind_at_height(surface: SurfaceWind, height: float) -> WindEstimate:
    """Estimate the wind at `height` metres above the ground, which may be open country or a city.

    The estimated speed lies midway between the speeds over the two kinds of ground, and its error
    bound covers both. The gusts are those of a city.
    """
    height = min(max(height, _ANEMOMETER_HEIGHT), _TOP_OF_PROFILE)
    speed_over_open = surface.speed * _speed_ratio(height, _AIRFIELD_ROUGHNESS)
    speed_over_city = surface.speed * _speed_ratio(height, _CITY_ROUGHNESS)
    range_text = (
        f"{speed_over_city:.1f} m/s over a city to {speed_over_open:.1f} over open ground,"
        f" at {height:g} m"
    )
    speed = (speed_over_open + speed_over_city) / 2
    angle_deg = max(surface.variation_deg, _DIRECTION_ERROR_DEG)
    cosine = math.cos(math.radians(angle_deg))
    # By the law of cosines: the length of the vector from the estimate to a wind that has the
    # open-ground speed and is `angle_deg` off in direction.
    error = math.sqrt(speed**2 + speed_over_open**2 - 2 * speed * speed_over_open * cosine)
    # If the direction is too uncertain, an estimate of no wind has the smaller error bound.
    if surface.from_deg is None or error >= speed_over_open > 0:
        speed, from_deg, error = 0.0, 0.0, speed_over_open
        assumptions = {
            "speed": "the direction is variable, so this is 0 and `error` covers the wind",
            "error": f"the top of the range from {range_text}; at least {_MIN_ERROR:g}",
        }
    else:
        from_deg = surface.from_deg % 360
        assumptions = {
            "speed": f"the middle of the range from {range_text}",
            "from_deg": "as reported, clockwise from true north",
            "error": f"covers both speeds and ±{angle_deg:g}°; at least {_MIN_ERROR:g}",
        }
    gust_sigma, assumptions["gust"] = _gust_sigma(surface, speed_over_city)
    assumptions["gust_time"] = "assumed: a METAR does not give it"
    settings = WindSettings(
        speed=round(speed, 1),
        from_deg=from_deg,
        error=_rounded_up(max(error, _MIN_ERROR)),
        gust=_rounded_up(gust_sigma),
        gust_time=_GUST_TIME_S,
    )
    return WindEstimate(settings, assumptions)


def _speed_ratio(height: float, roughness: float) -> float:
    """Return the ratio of the mean wind at a height, for a roughness length, to the reported wind.

    The profile is logarithmic, and its scale grows with the roughness length to the power 0.07,
    as in Eurocode EN 1991-1-4, equations 4.4 and 4.5.
    """
    scale = (roughness / _AIRFIELD_ROUGHNESS) ** 0.07
    at_anemometer = math.log(_ANEMOMETER_HEIGHT / _AIRFIELD_ROUGHNESS)
    return scale * math.log(height / roughness) / at_anemometer


def _gust_sigma(surface: SurfaceWind, speed_over_city: float) -> tuple[float, str]:
    """Return the standard deviation of the gusts, and where it comes from."""
    typical = max(_GUST_SIGMA_OFFSET + _GUST_SIGMA_SLOPE * speed_over_city, _MIN_GUST_SIGMA)
    reported = (surface.peak - surface.speed) / _PEAK_FACTOR
    if reported > typical:
        return reported, "a third of the reported gust's excess over the mean"
    rule = f"{_GUST_SIGMA_OFFSET:g} + {_GUST_SIGMA_SLOPE:g} times the mean speed"
    return typical, f"typical over a city: {rule}; at least {_MIN_GUST_SIGMA:g}"


def _rounded_up(speed: float) -> float:
    return math.ceil(round(speed * 10, 6)) / 10
