"""Checked access to a parsed JSON object. Errors give a JSON path, such as `states[3][0]`."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from zono_planner.arrays import Array, Mask
from zono_planner.errors import InputError
from zono_planner.settings.declare import Spec

_MAX_MAGNITUDE = 1e15
"""The largest magnitude accepted in an array, so that products of entries cannot overflow."""


class Fields:
    """The members of a JSON object. `json_path` is the object's path in the file, for errors."""

    def __init__(self, members: object, json_path: str = "") -> None:
        if not isinstance(members, dict):
            raise InputError(
                f"{json_path or 'the file'} must be an object, not {short_json(members)}"
            )
        self._members = members
        self._prefix = f"{json_path}." if json_path else ""

    def __contains__(self, key: str) -> bool:
        return key in self._members

    def __getitem__(self, key: str) -> Any:
        if key not in self._members:
            raise self.error(key, "is missing")
        return self._members[key]

    def error(self, key: str, cause: str, index: Sequence[int] = ()) -> InputError:
        """Return the error "<JSON path> <cause>" for a member, or for its entry at `index`."""
        subscripts = "".join(f"[{i}]" for i in index)
        return InputError(f"{self._prefix}{key}{subscripts} {cause}")

    def require(self, key: str, is_valid: Mask, cause: str) -> None:
        """Raise an error for the first entry of a member at which `is_valid` is false."""
        if not is_valid.all():
            raise self.error(key, cause, np.argwhere(~is_valid)[0].tolist())

    def child(self, key: str) -> "Fields":
        """Return a member that is an object."""
        return Fields(self[key], self._prefix + key)

    def sequence(self, key: str) -> list[Any]:
        """Return a member that is a list."""
        value = self[key]
        if not isinstance(value, list):
            raise self.error(key, f"must be a list, not {short_json(value)}")
        return value

    def text(self, key: str) -> str:
        """Return a member that is a string of valid Unicode, with no unpaired surrogate."""
        value = self[key]
        if not isinstance(value, str) or value.encode(errors="replace").decode() != value:
            raise self.error(key, f"must be text, not {short_json(value)}")
        return value

    def number(self, key: str, low: float, high: float) -> float:
        """Return a member that is a number from `low` to `high`."""
        return float(self._checked(key, self[key], Spec(float, description="", low=low, high=high)))

    def integer(self, key: str, low: int, high: int) -> int:
        """Return a member that is a whole number from `low` to `high`, written as 3 or 3.0."""
        value = self[key]
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return int(self._checked(key, value, Spec(int, description="", low=low, high=high)))

    def _checked(self, key: str, value: Any, spec: Spec) -> Any:
        """Return the value if it has the type and the range that `spec` gives."""
        if problem := spec.problem(value):
            raise self.error(key, f"{problem}, not {short_json(self[key])}")
        return value

    def array(self, key: str, shape: tuple[int, ...], *, nullable: bool = False) -> Array:
        """Return nested lists of finite numbers as an array. With `nullable`, null is NaN."""
        entries = self._flattened(key, shape)
        allowed_types = {int, float, type(None)} if nullable else {int, float}
        if set(map(type, entries)) <= allowed_types:
            try:
                values = np.array(entries, dtype=float)
            except OverflowError:
                pass
            else:
                null_count = entries.count(None) if nullable else 0
                if np.count_nonzero(np.abs(values) <= _MAX_MAGNITUDE) + null_count == len(entries):
                    return values.reshape(shape)
        # Some entry is invalid. Find the first, for the error message.
        flat_index, entry = next(
            (flat_index, entry)
            for flat_index, entry in enumerate(entries)
            if type(entry) not in allowed_types or not abs(entry or 0) <= _MAX_MAGNITUDE
        )
        wanted = f"a number within ±{_MAX_MAGNITUDE:g}{' or null' if nullable else ''}"
        raise self.error(
            key, f"must be {wanted}, not {short_json(entry)}", _nested_index(flat_index, shape)
        )

    def _flattened(self, key: str, shape: tuple[int, ...]) -> list[Any]:
        """Return the entries of nested lists in row order, after checking each list's length."""
        items = [self[key]]
        for depth, size in enumerate(shape):
            for flat_index, item in enumerate(items):
                if type(item) is not list or len(item) != size:
                    cause = f"must be a list of {size}, not "
                    cause += f"of {len(item)}" if type(item) is list else short_json(item)
                    raise self.error(key, cause, _nested_index(flat_index, shape[:depth]))
            items = list(chain.from_iterable(items))
        return items


def _nested_index(flat_index: int, shape: tuple[int, ...]) -> list[int]:
    return [int(i) for i in np.unravel_index(flat_index, shape)]


def short_json(value: object) -> str:
    """Return a value as JSON text of at most 60 characters, for an error message."""
    text = json.dumps(value)
    return text if len(text) <= 60 else text[:57] + "..."
