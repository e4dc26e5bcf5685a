import math

import pytest

from zono_planner.formats.maps.lengths import parse_length


@pytest.mark.parametrize(
    ("value", "metres"),
    [
        *((text, 45) for text in [45, "45", "45 m", "45m", " 45\xa0Metres ", "~45", "4.5e1"]),
        *(
            (text, 45)
            for text in ["12;45", "45; 12 m", "12-45", "12 – 45 m", [12, "45"], "45;50 ft"]
        ),
        ("45,5", 45.5),
        ("148 ft", 45.1104),
        ("574'", 174.9552),
        ("10'6\"", 3.2004),
        ("1,250 ft", 381),
        ("100-150 ft", 45.72),
    ],
)
def test_a_length_is_read_in_metres(value, metres):
    assert parse_length(value) == pytest.approx(metres)


def test_a_written_unit_wins_over_the_set_one():
    assert parse_length("100", 0.3048) == parse_length(100, 0.3048) == pytest.approx(30.48)
    assert parse_length("100 m", 0.3048) == 100


@pytest.mark.parametrize(
    "value",
    [
        0,
        -5,
        "0",
        "-5",
        math.nan,
        math.inf,
        10**400,
        "1e999",
        True,
        "",
        "tall",
        "12;tall",
        "3 floors",
        "1.2.3",
        {"m": 3},
        [],
        None,
    ],
    ids=lambda value: repr(value)[:12],
)
def test_anything_else_is_no_length(value):
    assert parse_length(value) is None
