"""Seeded damage to small files, for tests that a reader gives a result or a clear error."""

import copy
import json
import random
import re

ODD_WORDS = [
    *(b"nan", b"inf", b"-1", b"0", b"1e999", b"1e-320", b"9" * 400, b"null", b"true", b"[]", b"{}"),
    *(b'""', b"*a", b"&a", b"<<", b"\\ud800", b"\xff", b"\0", b"\x1b[2J", b"\t", b"180", b"-90"),
]
ODD_VALUES = [
    *(None, True, 0, -1, 3, 90, 1e300, 10**400, float("nan"), float("inf"), "", "x", "\ud800"),
    *([], {}, [[]], [0], [[0, 0]], [None, None], {"type": "Polygon"}, {"x": 1}),
]


def damaged_bytes(data, count, seed=0):
    """Yield copies of `data` that are cut, or have bytes, words or lines lost or replaced."""
    draw = random.Random(seed)
    for _ in range(count):
        result = data
        for _ in range(draw.choice([1, 1, 2, 3])):
            result = _damage(result, draw)
        yield result


def _damage(data, draw):
    pattern = draw.choice([rb"(?s).", rb"[\w.-]+", rb"[\d.-]+", rb".*\n"])
    spans = [match.span() for match in re.finditer(pattern, data)] or [(0, 0)]
    start, end = draw.choice(spans)
    if draw.random() < 0.05:
        return data[:start]
    other = data[slice(*draw.choice(spans))]
    new = draw.choice([b"", other, other, data[start:end] * 2, draw.randbytes(1), None, None])
    return data[:start] + (draw.choice(ODD_WORDS) if new is None else new) + data[end:]


def damaged_json(document, count, seed=0):
    """Yield valid JSON in which one value of `document` is lost, wrapped or of another type."""
    draw = random.Random(seed)
    for _ in range(count):
        result = copy.deepcopy(document)
        holder, key = draw.choice(list(_slots(result)))
        chance = draw.random()
        if chance < 0.2:
            del holder[key]
        else:
            holder[key] = [holder[key]] if chance < 0.3 else draw.choice(ODD_VALUES)
        yield json.dumps(result).encode()


def _slots(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _slots(value[key])
