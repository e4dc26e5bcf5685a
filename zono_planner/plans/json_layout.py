"""Writes strict JSON with one array row on each line, so that plan files can be diffed."""

import json
from typing import Any

import numpy as np

from zono_planner.arrays import Array

_encode_compactly = json.JSONEncoder(
    separators=(",", ":"), allow_nan=False, check_circular=False
).encode


def format_json(value: Any, indent: str = "") -> str:
    """Return ASCII JSON with one line for each row of each array. A NaN raises ValueError."""
    inner = indent + " "
    if isinstance(value, dict):
        brackets, lines = "{}", [f'"{key}": {format_json(v, inner)}' for key, v in value.items()]
    elif isinstance(value, list):
        brackets, lines = "[]", [format_json(item, inner) for item in value]
    elif isinstance(value, np.ndarray) and value.ndim > 1:
        brackets, lines = "[]", [_encode_compactly(row) for row in value.tolist()]
    else:
        return _encode_compactly(
            value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        )
    body = f"\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}" if lines else ""
    return brackets[0] + body + brackets[1]


def with_nulls(values: Array) -> Any:
    """Return an array with None in place of NaN."""
    return np.where(np.isnan(values), None, values)  # type: ignore[call-overload]
