"""How a setting is declared, and how a value is checked against its declaration."""

import math
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields, replace
from datetime import datetime
from numbers import Integral, Real
from os import PathLike
from typing import Any

from zono_planner.errors import InputError

MAX_LIST_LENGTH = 32
Files = str | tuple[str, ...] | None
"""One path, a tuple of paths, or None. A setting of this type has `PathLike` as its `Spec.kind`."""

KIND_NAMES = {
    str: "text",
    bool: "true or false",
    datetime: "a time",
    PathLike: "a file or a list of files",
}


@dataclass(frozen=True)
class Spec:
    """What a setting means and which values it takes. `low` and `high` are inclusive."""

    kind: type
    description: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    is_optional: bool = False
    """Whether None is allowed even though the default is not None."""

    def problem(self, value: object) -> str | None:
        """Return why `value` is refused, or None. NaN is always refused."""
        if self.kind in (int, float):
            return self._number_problem(value)
        if self.kind is list:
            return self._list_problem(value)
        if self.choices and value not in self.choices:
            return f"must be one of {', '.join(self.choices)}"
        if self.kind is PathLike:
            names = value if isinstance(value, tuple) else (value,)
            has_right_type = all(isinstance(name, str) and name for name in names)
        else:
            has_right_type = isinstance(value, self.kind)
        if not has_right_type:
            return f"must be {KIND_NAMES.get(self.kind, self.kind.__name__)}"
        return None

    def _list_problem(self, value: object) -> str | None:
        if not (isinstance(value, tuple) and 0 < len(value) <= MAX_LIST_LENGTH):
            return f"must be a list of 1 to {MAX_LIST_LENGTH} numbers, in square brackets"
        problem = next(filter(None, map(self._number_problem, value)), None)
        return problem and problem.replace("must", "must each")

    def _number_problem(self, value: Any) -> str | None:
        if isinstance(value, bool) or not isinstance(value, Real):
            return "must be a number"
        if self.kind is int and not isinstance(value, Integral):
            return "must be a whole number"
        if not self.low <= value <= self.high:  # type: ignore[operator]
            return f"must be from {self.low:g} to {self.high:g} {self.unit}".rstrip()
        return None


def number(default: Any, low: float, high: float, unit: str, description: str) -> Any:
    """Declare a float setting. It is optional if `default` is None, and required if MISSING."""
    return _declare(default, Spec(float, description, unit, low, high))


def number_list(low: float, high: float, unit: str, description: str) -> Any:
    """Declare an optional list of real numbers, which is kept as a tuple."""
    return _declare(None, Spec(list, description, unit, low, high))


def count(default: int, low: int, high: int, description: str, unit: str = "") -> Any:
    """Declare a whole-number setting."""
    return _declare(default, Spec(int, description, unit, low, high))


def choice(default: str, choices: tuple[str, ...], description: str) -> Any:
    """Declare a setting that is one of a few lower-case words."""
    return _declare(default, Spec(str, description, choices=choices))


def typed_setting(default: Any, kind: type, description: str) -> Any:
    """Declare a setting of type str, bool or datetime."""
    return _declare(default, Spec(kind, description))


def files(description: str) -> Any:
    """Declare an optional setting that names one file or several."""
    return _declare(None, Spec(PathLike, description))


def optional(setting: Any) -> Any:
    """Return a copy of a declaration, such as `number(...)`, that also accepts None."""
    return _declare(setting.default, replace(setting.metadata["spec"], is_optional=True))


def file_names(value: Files) -> tuple[str, ...]:
    """Return the value of a `Files` setting as a tuple of names."""
    return (value,) if isinstance(value, str) else value or ()


def _declare(default: Any, spec: Spec) -> Any:
    return field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Section:
    """A group of settings. The constructor checks each value against its declaration.

    Each error starts with the name of the field, so that the caller can prefix the section's key.
    """

    def __post_init__(self) -> None:
        for name, spec, default in declared_settings(type(self)):
            value = getattr(self, name)
            if value is None and (default is None or spec.is_optional):
                continue
            if problem := spec.problem(value):
                raise InputError(f"{name} {problem}, not {value!r:.60}")


def declared_settings(section: type[Section]) -> Iterator[tuple[str, Spec, Any]]:
    """Yield the name, declaration and default (MISSING if required) of each setting.

    Nested sections are left out.
    """
    for item in fields(section):
        if "spec" in item.metadata:
            yield item.name, item.metadata["spec"], item.default


def subsections(section: type[Section]) -> Iterator[tuple[str, type[Section]]]:
    """Yield the name and type of each section nested in `section`."""
    for item in fields(section):
        if item.default_factory is not MISSING:  # A nested section's class is its own factory.
            yield item.name, item.default_factory  # type: ignore[misc]


def every_setting(section: type[Section], prefix: str = "") -> Iterator[tuple[str, Spec, Any]]:
    """Like `declared_settings`, but with nested sections too, named as in `vehicle.speed`."""
    for name, spec, default in declared_settings(section):
        yield prefix + name, spec, default
    for name, nested in subsections(section):
        yield from every_setting(nested, f"{prefix}{name}.")
