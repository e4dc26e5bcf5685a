from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from zono_planner.errors import InputError
from zono_planner.timescales import (
    WEEK_S,
    calendar_seconds,
    full_week,
    gps_seconds,
    parse_utc,
    utc_text,
    utc_time,
)

EVENING = datetime(2022, 2, 17, 18, tzinfo=UTC)


def test_gps_time_of_a_known_instant():
    assert divmod(gps_seconds(EVENING), WEEK_S) == (2197, 4 * 86_400 + 18 * 3600 + 18)
    assert gps_seconds(EVENING.replace(tzinfo=None)) == gps_seconds(EVENING)


def test_leap_seconds_match_the_list_of_the_iers():
    listing = Path("/usr/share/zoneinfo/leap-seconds.list")
    if not listing.exists():
        pytest.skip("tzdata is not installed")
    rows = [line.split()[:2] for line in listing.read_text().splitlines() if line[:1].isdigit()]
    second = timedelta(seconds=1)
    for since_1900, tai_less_utc in rows[10:]:
        leap = datetime(1900, 1, 1, tzinfo=UTC) + int(since_1900) * second
        assert gps_seconds(leap) - calendar_seconds(leap) == int(tai_less_utc) - 19
        assert gps_seconds(leap) - gps_seconds(leap - second) == 2
        for time in (leap - second, leap, leap + second):
            assert utc_time(gps_seconds(time)) == time


@pytest.mark.parametrize(("near", "week"), [(2197, 2197), (2700, 2197), (2720, 3221), (0, 149)])
def test_a_ten_bit_week_takes_the_nearest_era(near, week):
    assert full_week(149, 0, near * WEEK_S) == week


def test_a_full_week_is_kept():
    assert full_week(1173, 0, 2197 * WEEK_S) == 1173


@pytest.mark.parametrize(
    "text",
    [
        "2022-02-17T18:00:00Z",
        "2022-02-17t18:00:00z",
        " 2022-02-17 18:00 ",
        "2022-02-17 18:00:00 UTC",
        "2022-02-18T03:00:00+09:00",
        "2022-02-18 3:00 +9",
        "2022-02-17 12:30:00.000 -0530",
        "2022/2/17 18:00",
        "20220217T180000Z",
    ],
)
def test_times_as_people_type_them(text):
    assert utc_text(parse_utc(text)) == "2022-02-17T18:00:00Z"


@pytest.mark.parametrize(
    "text",
    ["", "noon", "01/02/2022", "2022-02-30", "2022-02-17 18:00 JST", "1970-01-01", "9999-12-31"],
)
def test_other_times_are_refused(text):
    with pytest.raises(InputError, match=repr(text)):
        parse_utc(text)
