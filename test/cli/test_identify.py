"""`zono-planner identify`, on logs whose truth is known."""

import copy
import gzip
import json
import math
from functools import cache

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from matplotlib.image import imread

from support.mutations import damaged_bytes
from support.tlogs import Flying, mavlink, tlog
from zono_planner.cli.main import main
from zono_planner.settings.convert import settings_from

SHORT = Flying(seconds=170)


@cache
def messages(flying=SHORT):
    return list(flying.messages())


def without(*kinds):
    return [item for item in messages() if item[1].get_type() not in kinds]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(log, *more):
        (tmp_path / "a.tlog").write_bytes(log if isinstance(log, bytes) else tlog(log))
        return CliRunner().invoke(main, ["identify", "a.tlog", *more], catch_exceptions=False)

    return run


@pytest.fixture
def keys(run):
    def keys(log, *more):
        document = json.loads(run(log, "--json", *more).stdout)
        return document["vehicle"] | document["wind"] | document["not_shown"]

    return keys


@pytest.mark.parametrize(
    "truth",
    [
        Flying(),
        Flying(
            autopilot=mavlink.MAV_AUTOPILOT_PX4,
            altitude=1500,
            seed=1,
            turn_lag=0.9,
            turn_gain=1,
            speed_lag=1.2,
            wind=(-6, 1),
            gust=0.3,
            speed_reads=-0.4,
            heading_reads_deg=15,
        ),
    ],
)
def test_the_truth_is_found_and_the_bounds_hold_it(keys, truth):
    found = keys(messages(truth))
    assert found["turn_lag"] == pytest.approx(truth.turn_lag, abs=0.07)
    assert found["speed_lag"] == pytest.approx(truth.speed_lag, rel=0.1)
    assert [found[key] for key in ("min_speed", "max_speed")] == pytest.approx([12, 20], abs=0.3)
    assert 0 <= found["speed_error"] - abs(truth.speed_reads) < 0.25
    assert 0 <= found["compass_error_deg"] - abs(truth.heading_reads_deg) < 1.2
    assert found["gust"] == pytest.approx(truth.gust, rel=0.2)
    assert found["gust_time"] == pytest.approx(truth.gust_time, rel=0.4)


def test_the_output_is_part_of_a_scenario_and_the_fit_is_drawn(run):
    text = run(messages(), "--plot", "fit.png").stdout
    settings = settings_from(yaml.safe_load(text))
    assert settings.guidance == "path"
    assert settings.wind.forecast == pytest.approx(SHORT.wind, abs=0.4)
    assert settings.vehicle.turn_lag == pytest.approx(0.5, abs=0.07)
    assert "#   wind.error" in text.partition("could not be fitted from the log:")[2]
    assert "which mavlink_node bypasses" in text
    assert "turns at 0.80 of the coordinated rate" in text
    assert imread("fit.png").std() > 0.05


@pytest.mark.parametrize(
    ("log", "key", "why"),
    [
        (lambda: messages(Flying(60, bank=0)), "vehicle.turn_lag", "too few turns"),
        (
            lambda: messages(Flying(60, bank=0)),
            "vehicle.compass_error_deg",
            "heading hardly changes",
        ),
        (lambda: messages(Flying(60, bank=0)), "wind.speed", "heading hardly changes"),
        (lambda: messages(Flying(60, speeds=(16,))), "vehicle.speed_lag", "no change of speed"),
        (lambda: messages(Flying(60, speeds=(16,))), "vehicle.max_speed", "stayed near 16"),
        (lambda: messages(Flying(60, hertz=1)), "vehicle.turn_lag", "under 2 Hz"),
        (lambda: messages(Flying(60, gust=0.0, hertz=2)), "wind.gust_time", ""),
        (lambda: messages(Flying(60, turn_gain=0.2)), "vehicle.turn_lag", "too few turns follow"),
        (lambda: without("NAV_CONTROLLER_OUTPUT"), "vehicle.turn_lag", "no roll demand"),
        (lambda: without("GLOBAL_POSITION_INT"), "wind.gust", "no ground velocity"),
        (
            lambda: [*messages(), (170, mavlink.MAVLink_sys_status_message(7, 7, 7, *[0] * 10))],
            "vehicle.speed_error",
            "no airspeed sensor",
        ),
    ],
)
def test_what_a_log_cannot_show_is_named_and_not_guessed(keys, log, key, why):
    found = keys(log(), "--plot", "fit.svg") if "no ground" in why else keys(log())
    assert why in found[key]


def test_commands_and_limits_in_the_log_come_first(keys):
    early = [
        (40.15 * n - 1, mavlink.MAVLink_command_long_message(1, 1, 178, 0, 0, speed, *[0] * 5))
        for n, speed in enumerate([16, 20, 16, 12, 16])
    ]
    early.append((1, mavlink.MAVLink_param_value_message(b"AIRSPEED_MAX", 18, 9, 1, 0)))
    found = keys(sorted(messages() + early, key=lambda item: item[0]))
    assert found["speed_lag"] == pytest.approx(SHORT.speed_lag + 1, abs=0.3)
    assert found["max_speed"] == 18


def test_the_ramp_of_ardupilots_demand_counts_as_lag(keys):
    found = keys(messages(Flying(170, speed_lag=1.5, ramp=0.8)))
    half_the_ramp = 4 / 0.8 / 2
    assert found["speed_lag"] == pytest.approx(1.5 + half_the_ramp, abs=0.5)


def test_a_compass_that_wanders_is_still_bounded(keys):
    swaying = Flying(170, heading_reads_deg=0, heading_sways_deg=4, gust=0.2)
    assert 4 <= keys(messages(swaying))["compass_error_deg"] < 7


def test_the_way_a_log_was_kept_changes_nothing(keys):
    expected = keys(messages())
    assert keys(gzip.compress(tlog(messages(), old=True))) == expected
    assert (
        keys(tlog(messages(), 7) + tlog(messages(Flying(60, bank=0))), "--system", "7") == expected
    )
    # A simulator that runs fast, and a radio that delivers in bursts.
    for stamp in (lambda time: time / 8, lambda time: math.ceil(time / 0.7) * 0.7):
        found = keys([(stamp(time), message) for time, message in messages()])
        # In a burst, the demand's time is known only to half the interval of the attitudes.
        assert found["turn_lag"] == pytest.approx(expected["turn_lag"], abs=0.125)
        for key in ("speed_lag", "compass_error_deg", "gust"):
            assert found[key] == pytest.approx(expected[key], rel=0.1)


@pytest.mark.parametrize(
    ("autopilot", "mode", "vtol_state"),
    [(mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 19, None), (mavlink.MAV_AUTOPILOT_PX4, 4 << 16, 3)],
)
def test_hovering_is_not_flight(keys, autopilot, mode, vtol_state):
    wing = messages(Flying(60, autopilot, speeds=(16, 20)))
    hover = copy.deepcopy(messages(Flying(30, autopilot, speeds=(7,))))
    for _, message in hover:
        message.custom_mode = mode
    log = hover + [(time + 40, message) for time, message in wing]
    if vtol_state:
        assert keys(log)["min_speed"] < 8
        state = mavlink.MAVLink_extended_sys_state_message
        log = sorted([*log, (0, state(vtol_state, 2)), (39, state(4, 2))], key=lambda item: item[0])
    assert keys(log)["min_speed"] == pytest.approx(16, abs=0.3)


@pytest.mark.parametrize(
    ("name", "speed", "gust"),
    [("arduplane_windy.bin.gz", 5.6, 1.4), ("px4_windy.ulg.gz", 5.0, 1.0)],
)
def test_onboard_logs_of_firmware_show_their_wind(shared, keys, name, speed, gust):
    found = keys((shared / "data/flights" / name).read_bytes())
    assert found["speed"] == pytest.approx(speed, abs=0.5)
    assert found["gust"] == pytest.approx(gust, rel=0.15)
    assert 45 <= found["max_bank_deg"] <= 60


def test_lost_packets_a_reboot_and_time_on_the_ground(keys):
    draw, parked = np.random.default_rng(0), copy.deepcopy(messages(Flying(60, bank=0)))
    for _, message in parked:
        message.airspeed = 1.0
    log = parked + [(time + 90, m) for time, m in messages() if not 70 < time < 80]
    found = keys([item for item in log if draw.random() < 0.8])
    assert found["turn_lag"] == pytest.approx(0.5, abs=0.12)
    assert found["min_speed"] == pytest.approx(12, abs=0.3)
    assert 4 <= found["compass_error_deg"] < 6


def test_damage_costs_only_what_it_hits(run, caplog):
    for data in damaged_bytes(tlog(messages(Flying(60, hertz=2))), 12):
        result = run(data)
        assert result.exit_code == 0 or result.output.startswith("error: a.tlog: holds")
    assert "bytes are damaged or cut off" in caplog.text


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (lambda: b"", "", "is not a telemetry log"),
        (lambda: np.random.default_rng(0).bytes(50_000), "", "is not a telemetry log"),
        (lambda: b"ULog\x01\x12\x35", "", "is a damaged ULog"),
        (lambda: b"".join(tlog([item])[8:] for item in messages()[:99]), "", "is raw MAVLink"),
        (lambda: messages()[:300], "", "s of wing-borne flight"),
        (lambda: without("VFR_HUD"), "", "must send VFR_HUD"),
        (lambda: without("ATTITUDE"), "", "must send ATTITUDE"),
        (
            lambda: tlog(messages()[:9]) + tlog(messages()[:9], 2),
            "",
            "systems 1, 2. Choose one with --system",
        ),
        (lambda: messages()[:9], "--system 3", "holds systems 1."),
        (lambda: b"", "--air-temperature nan", "must be from -60 to 60"),
        (lambda: b"", "--plot fit.gif", "still picture"),
    ],
)
def test_bad_input(run, log, options, cause):
    result = run(log(), *options.split())
    assert (result.exit_code, cause in result.output) == (2, True)
