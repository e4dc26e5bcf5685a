"""The settings that a flight records, because its safety guarantee depends on them.

Keys are dotted, as in `wind.speed`. The planner extends a paper by Shetty and Gao. The paper's
model has still air, no lags and one altitude. A flight planned in that model records no settings.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from zono_planner.arrays import Array
from zono_planner.settings.sections import Settings

MODEL_EXTENSION_KEYS = (
    "gnss.slow_error", "gnss.range_rate_variance", "gnss.min_cn0",
    "wind.speed", "wind.error", "wind.gust",
    "vehicle.turn_lag", "vehicle.speed_lag", "vehicle.speed_error", "vehicle.compass_error_deg",
    "vehicle.vertical_speed",
)  # fmt: skip
"""The settings for effects that the paper's model lacks. Version 1 of the plan file does not store
them, and implies their default values."""
_FORECAST_KEYS = ("wind.speed", "wind.from_deg")
_AIRCRAFT_SECTIONS = ("gnss", "wind", "vehicle", "model")
_PLANNER_SECTIONS = ("control", "risk", "tube")
_NOT_RECORDED = (
    "gnss.file", "gnss.time", "gnss.systems", "gnss.spare_satellites", "vehicle.max_bank_deg",
)  # fmt: skip
_NEW_IN_VERSION_3 = ("guidance", "vehicle.tracking_error", "vehicle.delay")
"""The keys that only version 3 of the plan file stores."""
_NOT_COMPARED = (*_FORECAST_KEYS, "vehicle.turn_radius")
"""The aircraft takes these values from the plan, so its settings need not match them."""


def _recordable_values(settings: Settings) -> dict[str, Any]:
    """Return every setting that a flight can record, by its dotted key."""
    sections = (*_AIRCRAFT_SECTIONS, *_PLANNER_SECTIONS)
    pairs = (
        (f"{s}.{k}", value) for s in sections for k, value in vars(getattr(settings, s)).items()
    )
    recorded = {key: value for key, value in pairs if key not in _NOT_RECORDED}
    return {"guidance": settings.guidance, **recorded}


_DEFAULTS = _recordable_values(Settings())
KEYS = tuple(_DEFAULTS)
"""Every key that a flight can record."""
_PAPER_VALUES = {key: _DEFAULTS[key] for key in (*_NEW_IN_VERSION_3, *MODEL_EXTENSION_KEYS)}
"""The values that give the paper's model. They apply wherever a flight has recorded no value."""


@lru_cache(maxsize=16)
def settings_to_record(settings: Settings) -> Mapping[str, Any]:
    """Return the settings to record in a flight. In the paper's model there are none."""
    values = _recordable_values(settings)
    # `levels` lists cruise altitudes, so it is unset in a model with one altitude.
    is_paper_model = settings.levels is None and all(
        values[key] == _PAPER_VALUES[key] for key in _PAPER_VALUES
    )
    # "timed" is the only guidance mode that older plan files know. Omit the keys that came with the
    # other modes, so that the flight can be saved in an older version of the file.
    if settings.guidance == "timed":
        values = {key: value for key, value in values.items() if key not in _NEW_IN_VERSION_3}
    return {} if is_paper_model else values


def with_recorded_settings(recorded: Mapping[str, Any], settings: Settings) -> Settings:
    """Return `settings`, overridden by the values that a flight has recorded."""
    sections: dict[str, dict[str, Any]] = {}
    values = {**_PAPER_VALUES, **recorded}
    guidance = values.pop("guidance")
    for key, value in values.items():
        section, name = key.split(".")
        if getattr(getattr(settings, section), name) != value:
            sections.setdefault(section, {})[name] = value
    # If `max_bank_deg` is set, it determines the maximum turn rate. Unset it, so that the recorded
    # turn rate applies.
    if "vehicle" in sections:
        sections["vehicle"]["max_bank_deg"] = None
    changed: Any = {s: replace(getattr(settings, s), **keys) for s, keys in sections.items()}
    if guidance != settings.guidance:
        changed["guidance"] = guidance
    return replace(settings, **changed) if changed else settings


def describe_mismatch(recorded: Mapping[str, Any], settings: Settings) -> str:
    """Describe the first difference between a flight's `recorded` values and `settings`.

    Return "" if there is none. The wind forecast and the `_PLANNER_SECTIONS` are not compared,
    because the aircraft takes them from the plan. In the returned text, "its" means the flight's.
    """
    aircraft_values = _recordable_values(settings)
    for key, value in {**_PAPER_VALUES, **recorded}.items():
        is_compared = key.startswith(("guidance", *_AIRCRAFT_SECTIONS))
        is_compared &= key not in _NOT_COMPARED
        if is_compared and aircraft_values[key] != value:
            planned, actual = (
                "unset" if item is None else item for item in (value, aircraft_values[key])
            )
            return f"its {key} is {planned}, and the aircraft's is {actual}"
    return ""


def with_forecast(settings: Settings, forecast: Sequence[float] | Array) -> Settings:
    """Return the settings with another wind forecast: the air's velocity, east and north."""
    east, north = map(float, forecast)
    if math.dist((east, north), settings.wind.forecast) < 1e-9:
        return settings
    speed, from_deg = math.hypot(east, north), math.degrees(math.atan2(-east, -north)) % 360
    return replace(settings, wind=replace(settings.wind, speed=speed, from_deg=from_deg))
