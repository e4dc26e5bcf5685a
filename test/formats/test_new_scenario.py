"""The user's own numbers: an autopilot's parameters, and a weather report."""

import math

import numpy as np
import pytest

from zono_planner import InputError
from zono_planner.formats.new_scenario.metar import parse_metar, wind_at_height
from zono_planner.formats.new_scenario.parameters import read_vehicle_values
from zono_planner.settings.sections import Limits

KNOT = 0.514444
VEHICLE = {"speed": 22.5, "min_speed": 15, "max_speed": 30}
VEHICLE |= {"max_bank_deg": 40, "climb_rate": 4, "sink_rate": 2.5}
TECS = {"TECS_CLMB_MAX": 4, "TECS_SINK_MIN": 2.5, "TECS_SINK_MAX": 5}
ARDUPLANE = {"AIRSPEED_CRUISE": 22.5, "AIRSPEED_MIN": 15, "AIRSPEED_MAX": 30, "ROLL_LIMIT_DEG": 40}
OLD = {"TRIM_ARSPD_CM": 2250, "ARSPD_FBW_MIN": 15, "ARSPD_FBW_MAX": 30, "LIM_ROLL_CD": 4000}
PX4 = {"FW_AIRSPD_TRIM": 22.5, "FW_AIRSPD_MIN": 15, "FW_AIRSPD_MAX": 30, "FW_R_LIM": 40}
PX4 |= {"FW_T_CLMB_MAX": 6, "FW_T_CLMB_R_SP": 4, "FW_T_SINK_MIN": 2.5, "FW_T_SINK_R_SP": 3}
LAYOUTS = {
    "Mission Planner": "{},{}".format,
    "decimal comma": lambda name, value: f"{name},{value}".replace(".", ","),
    "MAVProxy": "{:<16} {:f}  # a remark, 99".format,
    "QGroundControl": "1\t1\t{}\t{:.18f}\t9".format,
    "QGroundControl as CSV": "1,1,{},{},9".format,
    "airframe": "param set-default {} {}".format,
}


@pytest.fixture
def read(tmp_path):
    def read(parameters, layout=LAYOUTS["Mission Planner"]):
        lines = ["# AIRSPEED_CRUISE 99", *(layout(*item) for item in parameters.items())]
        (path := tmp_path / "plane.param").write_text("\r\n".join(lines))
        return {key: each.value for key, each in read_vehicle_values(str(path), Limits()).items()}

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("names", [ARDUPLANE | TECS, OLD | TECS, PX4], ids=["new", "old", "PX4"])
def test_every_name_and_layout_gives_the_same_aircraft(read, caplog, names, layout):
    assert read(names, LAYOUTS[layout]) == VEHICLE
    assert not caplog.text


@pytest.mark.parametrize(
    ("more", "bank"),
    [
        ({}, 37),
        ({"AIRSPEED_MIN": 22}, 25),
        ({"STALL_PREVENTION": 0}, 40),
        ({"AIRSPEED_STALL": 12}, 40),
    ],
)
def test_stall_prevention_limits_the_bank(read, more, bank):
    assert read(ARDUPLANE | {"AIRSPEED_MIN": 20} | more)["max_bank_deg"] == bank


def test_what_is_missing_or_not_copied_is_a_warning(read, caplog):
    fence = {"FENCE_ENABLE": 1, "FENCE_TYPE": 5, "FENCE_ALT_MAX": 100, "FENCE_RADIUS": 300}
    assert "climb_rate" not in read(ARDUPLANE | fence)
    assert "lacks TECS_CLMB_MAX, TECS_SINK_MIN" in caplog.text
    assert "(FENCE_ALT_MAX 100 m) is NOT copied" in caplog.text


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"WPNAV_SPEED": 500}, "has no parameter of a fixed-wing"),
        (ARDUPLANE | PX4, "both ArduPlane and PX4"),
        ({"AIRSPEED_CRUISE": "nan"}, "line 2: AIRSPEED_CRUISE is 'nan'"),
        ({"AIRSPEED_CRUISE": 2250}, "AIRSPEED_CRUISE gives vehicle.speed 2250"),
    ],
    ids=range(4),
)
def test_a_bad_parameter_file_is_refused(read, parameters, cause):
    with pytest.raises(InputError, match=cause):
        read(parameters)


@pytest.mark.parametrize(
    ("report", "speed", "from_deg", "peak"),
    [
        ("METAR KATL 171752Z 27012G20KT 10SM FEW250 12/M03 A3012", 12 * KNOT, 270, 20 * KNOT),
        ("metar zbaa 171800z 36006mps\n 330v030 cavok=", 6, 360, 6),
        ("EGLL 171750Z AUTO VRB08KT 9999 TEMPO 24025G40KT", 8 * KNOT, None, 8 * KNOT),
        ("KDEN 171753Z 18010KT 10SM RMK AO2 PK WND 19028/1720", 10 * KNOT, 180, 28 * KNOT),
        ("09036KMH", 10, 90, 10),
    ],
)
def test_the_wind_of_a_report(report, speed, from_deg, peak):
    wind = parse_metar(report)
    assert (wind.speed, wind.peak) == pytest.approx((speed, peak), 1e-5)
    assert wind.from_deg == from_deg


@pytest.mark.parametrize(
    "report", ["", "/////KT TEMPO 24010KT", "37010KT", "27020G10KT", "270P99KT", "27005KT 09005KT"]
)
def test_a_report_with_no_usable_wind_is_refused(report):
    with pytest.raises(InputError):
        parse_metar(report)


@pytest.mark.parametrize("height", [10, 65, 120, 300])
@pytest.mark.parametrize(
    ("report", "directions"),
    [("27012KT", (260, 280)), ("27012KT 220V300", (220, 300)), ("VRB12KT", (0, 90, 180, 270))],
)
def test_the_error_covers_the_wind_over_open_ground_in_each_direction(report, directions, height):
    """The oracle is the power law with an exponent of 1/7, not the product's logarithmic one."""
    wind = wind_at_height(parse_metar(report), height).settings
    speed = 12 * KNOT * (height / 10) ** (1 / 7)
    for direction in np.radians(directions):
        true = -speed * math.sin(direction), -speed * math.cos(direction)
        assert math.dist(true, wind.forecast) < 1.04 * wind.error
    assert (wind.speed == 0) == ("VRB" in report)
    assert wind.speed + wind.error < 2 * speed


def test_the_gusts_are_those_of_measured_city_days(shared):
    days = np.loadtxt(shared / "data/wind/city_days.csv", delimiter=",", skiprows=1)
    # At 80 m, the wind over a city is about that at 10 m over an airfield.
    reports = [parse_metar(f"270{round(speed * 3.6 / 0.967):02}KMH") for speed in days[:, 1]]
    winds = [wind_at_height(report, 80).settings for report in reports]
    gusts, errors = np.array([(wind.gust, wind.error) for wind in winds]).T
    assert 0.9 < np.median(gusts / days[:, 3]) < 1.2
    # A measured deviation includes the slow drift of its half-hour, which is the forecast's error.
    assert (errors + 4.5 * gusts >= 4.5 * days[:, 3]).sum() >= 18


def test_a_reported_gust_can_only_raise_the_gusts():
    reports = ("27012KT", "27012G20KT", "27012G30KT")
    plain, gusty, squally = (wind_at_height(parse_metar(r), 65).settings.gust for r in reports)
    assert plain == gusty < squally == pytest.approx(18 * KNOT / 3, abs=0.1)
