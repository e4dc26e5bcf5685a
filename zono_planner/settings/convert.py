"""Settings from nested mappings, whose values are Python values or text still to be parsed.

Every error starts with the full key, such as `vehicle.speed`.
"""

import difflib
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING
from datetime import datetime
from os import PathLike
from typing import Any, TypeVar

from zono_planner.errors import InputError
from zono_planner.settings.declare import (
    Section,
    Spec,
    declared_settings,
    every_setting,
    subsections,
)
from zono_planner.settings.presets import GENTLE_FEEDBACK, PRESETS, ground_track_defaults
from zono_planner.settings.sections import Area, Settings, VehicleSettings
from zono_planner.timescales import parse_utc

S = TypeVar("S", bound=Section)

_BOOLEANS = {
    **dict.fromkeys(["true", "yes", "on", "1"], True),
    **dict.fromkeys(["false", "no", "off", "0"], False),
}


def settings_from(values: Mapping[str, Any]) -> Settings:
    """Build settings from a mapping such as `{"vehicle": {"speed": 12}, "area": [...]}`."""
    given = dict(values)
    area = _area(given.pop("area", None))
    # The defaults depend on `preset`, on `guidance` and on the speed, so parse those first.
    preset_and_guidance = {key: given[key] for key in ("preset", "guidance") if key in given}
    partial_settings = section_from(Settings, preset_and_guidance, path="")
    preset_name, guidance = partial_settings.preset, partial_settings.guidance
    defaults = PRESETS[preset_name]  # By dotted key, such as `vehicle.speed`.
    vehicle_values = _with_defaults(given, defaults).get("vehicle")
    vehicle = section_from(VehicleSettings, vehicle_values, "vehicle")
    _check_one_turn_limit(given.get("vehicle") or {}, vehicle)
    if guidance != "timed":  # The other kinds of guidance follow a ground track, with no schedule.
        defaults = defaults | ground_track_defaults(preset_name, guidance, vehicle.speed)
    given = _with_defaults(given, defaults)
    settings = section_from(Settings, given, path="", area=area)
    # A model with wind or lags gets lower default feedback gains. Only the parsed settings tell
    # whether it is such a model, so in that case they are parsed a second time.
    if not settings.has_wind_or_lag_states:
        return settings
    return section_from(Settings, _with_defaults(given, GENTLE_FEEDBACK), path="", area=area)


def _check_one_turn_limit(given: Mapping[str, Any], vehicle: VehicleSettings) -> None:
    """Refuse `max_turn_rate` together with `max_bank_deg`, unless the two agree.

    Agreeing values are accepted because a dump of a node's ROS parameters holds both.
    """
    # If `max_bank_deg` was given, `vehicle.max_turn_rate` has already been derived from it.
    given_turn_rate = to_number(given.get("max_turn_rate", vehicle.max_turn_rate))
    if not math.isclose(given_turn_rate, vehicle.max_turn_rate, rel_tol=1e-9):
        raise InputError("vehicle takes max_bank_deg or max_turn_rate, not both")


def _with_defaults(values: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in the keys that are not given.

    A section that is not a mapping is left unchanged, for `section_from` to refuse.
    """
    values = dict(values)
    for key, default in defaults.items():
        section, name = key.split(".")
        if isinstance(given := values.get(section) or {}, Mapping):
            values[section] = {name: default, **given}
    return values


def section_from(section: type[S], values: object, path: str, **converted: Any) -> S:
    """Build a section, which is a dataclass of settings, from a mapping of its keys to values.

    `path` is the section's dotted key, for error messages. `converted` holds field values that are
    passed to the dataclass unchanged.
    """
    nested = dict(subsections(section))
    declarations = {name: (spec, default) for name, spec, default in declared_settings(section)}
    given = checked_mapping(values, [*declarations, *nested, *converted], path)
    prefix = f"{path}." if path else ""
    arguments = dict(converted)
    for name, subsection in nested.items():
        arguments[name] = section_from(subsection, given.get(name), prefix + name)
    for name, (spec, default) in declarations.items():
        if name in given:
            arguments[name] = _converted_value(given[name], spec, prefix + name)
        elif default is MISSING:
            raise InputError(f"{prefix}{name} is required")
    with prefixing_errors(prefix):
        return section(**arguments)


@contextmanager
def prefixing_errors(prefix: str) -> Iterator[None]:
    """Put `prefix` in front of the text of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from error


def checked_mapping(values: object, known: Collection[str], path: str) -> dict[str, Any]:
    """Return `values` if it is a mapping of known keys. None is an empty mapping."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            f"{path or 'the file'} must hold keys and values ({', '.join(known)}),"
            f" not {values!r:.60}"
        )
    for key in values:
        if key not in known:
            escaped_key = repr(str(key))[1:-1]  # Without the quotes.
            full_key = f"{path}.{escaped_key:.60}".removeprefix(".")
            raise InputError(f"{full_key} is not a known key. {_advice(str(key), known, path)}")
    return dict(values)


def _advice(key: str, known: Collection[str], path: str) -> str:
    """Return advice for an unknown key: a likely slip in punctuation, or a similar known key."""
    if key.isdigit():  # YAML reads `{speed: 12,5}` as the two keys `speed` and `5`.
        return "If it is part of a number, write a decimal point and no comma"
    if ":" in key:
        return "Put a space after the colon"
    word = re.sub(r"[-\s]", "_", key[:60].lower())
    # Each dict of candidates maps a name, such as `speed`, to its full key, `vehicle.speed`.
    in_section = {name: f"{path}.{name}".removeprefix(".") for name in known}
    full_keys = [full for full, _, _ in every_setting(Settings)]
    # Where sections share a name, prefer the vehicle's: suggest vehicle.speed, not wind.speed.
    full_keys.sort(key=lambda full: not full.startswith("vehicle."))
    in_any_section = {full.rpartition(".")[2]: full for full in reversed(full_keys)}
    same_prefix = {
        name: full
        for name, full in in_section.items()
        if min(len(name), len(word)) > 2 and (name.startswith(word) or word.startswith(name))
    }
    # Each attempt is a dict of candidates, and the least similarity that counts as a match.
    attempts = (in_section, 0.8), (same_prefix, 0.0), (in_any_section, 0.9), (in_section, 0.5)
    for names, cutoff in attempts:
        if nearest := difflib.get_close_matches(word, names, 1, cutoff):
            return f"Did you mean {names[nearest[0]]}?"
    return f"The keys here are {', '.join(known)}"


def _converted_value(value: Any, spec: Spec, key: str) -> Any:
    """Return `value` as the setting's declared type, `spec.kind`.

    A value that cannot be converted is passed on, and the section's constructor then refuses it.
    """
    if spec.kind in (int, float):
        number = to_number(value)
        is_whole = isinstance(number, float) and number.is_integer()
        return int(number) if spec.kind is int and is_whole else number
    if spec.kind is list and value is not None:
        return tuple(map(to_number, value if isinstance(value, list | tuple) else [value]))
    if spec.kind is datetime and isinstance(value, str | datetime):
        with prefixing_errors(f"{key}: "):
            return parse_utc(str(value))
    if spec.kind is PathLike and isinstance(value, list):
        return tuple(value) or None
    if not isinstance(value, str):
        return value
    word = unicodedata.normalize("NFKC", value).strip().lower()
    if spec.kind is bool:
        return _BOOLEANS.get(word, value)
    return word if spec.choices else value.strip()


def to_number(value: Any) -> Any:
    """Return `value` as a float if it is a number or the text of one, and else unchanged."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        return value
    try:
        return float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return value


def _area(value: Any) -> Area | None:
    if value is None:
        return None
    edges: Any = tuple(map(to_number, value)) if isinstance(value, list | tuple) else ()
    if len(edges) != 4 or not all(isinstance(edge, float) for edge in edges):
        raise InputError(
            f"area must be four numbers, [west, south, east, north], not {value!r:.80}"
        )
    return edges
