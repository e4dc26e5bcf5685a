import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from support.gnss_files import navigation, observations, yuma
from support.receiver import raw_pseudoranges
from support.skies import NOW, PLACE, WHEN, broadcast, broadcast_sky, walker
from support.ublox import RAWX, SFRBX, cold_start, frame
from zono_planner.cli.main import main
from zono_planner.formats.receivers.observations import parse_observations
from zono_planner.formats.skies import parse_sky
from zono_planner.onboard.locate import locate
from zono_planner.settings.sections import GnssSettings, Limits, Origin
from zono_planner.world.frame import LocalFrame

SKY = broadcast_sky("GEC")


def run(obs, nav, height, *more):
    return CliRunner().invoke(main, ["locate", str(obs), str(nav), "--height", str(height), *more])


def offsets(result, place):
    rows = json.loads(result.stdout)
    return LocalFrame(place).from_lon_lat([(row["lon"], row["lat"]) for row in rows])


@pytest.fixture
def files(tmp_path):
    def write(epochs, version=3, nav=None):
        (tmp_path / "log.obs").write_text(observations(epochs, version))
        (tmp_path / "log.nav").write_text(nav or navigation(broadcast("GEC")))
        return tmp_path / "log.obs", tmp_path / "log.nav"

    return write


def test_a_real_station_is_found_within_a_metre(shared):
    data = shared / "data/gnss"
    result = run(data / "07590920.05o", data / "07590920.05n", 70.15, "--json")
    station = LocalFrame(Origin(35.160875, 139.613837, 70.15))
    header = station.from_ecef([-3976219.5082, 3382372.5671, 3652512.9849])
    errors = np.linalg.norm(offsets(result, station.origin) - header[:2], axis=1)
    assert len(errors) == 120
    assert np.sqrt(np.mean(errors**2)) < 0.5  # RTKLIB's single-point solution has 0.52 m.
    assert json.loads(result.stdout)[0]["time"] == "2005-04-01T23:59:47Z"


def test_a_real_u_blox_log_needs_no_other_file(shared, tmp_path):
    pytest.importorskip("pyubx2", reason="pyubx2 is not installed (the `ublox` extra)")
    raw = [frame(*item) for item in cold_start(shared) if item[0] in (RAWX, SFRBX)]
    (tmp_path / "log.ubx").write_bytes(b"".join(raw[:700]))
    result = CliRunner().invoke(
        main, ["locate", str(tmp_path / "log.ubx"), "--height=363", "--json"]
    )
    errors = np.linalg.norm(offsets(result, Origin(47.251342, 5.993377)), axis=1)
    assert len(errors) > 70
    assert np.median(errors) < 8  # From the receiver's own last fix.
    assert (errors < [row["bound"] for row in json.loads(result.stdout)]).all()


@pytest.mark.parametrize(
    "place", [PLACE, Origin(-33.9, -70.6, 2500), Origin(89.99, 10), Origin(-17, 180, -20)]
)
def test_anywhere_on_earth_with_a_clock_that_jumps(files, place):
    epochs = [raw_pseudoranges(SKY, place, NOW + 30 * k, 0.004 * (k - 1)) for k in range(3)]
    result = run(*files(epochs), place.height, "--json")
    np.testing.assert_allclose(offsets(result, place), np.zeros((3, 2)), atol=0.01)
    assert json.loads(result.stdout)[2]["time"] == "2022-02-17T18:01:00Z"


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")
@pytest.mark.parametrize(("system", "mask"), [("G", 1), ("E", 8), ("C", 32)])
def test_rtklib_finds_the_same_place_in_the_same_files(files, tmp_path, system, mask):
    """This holds the orbits, clocks, delays and time scales of each system to an outside judge."""
    orbits = broadcast(system)
    if system == "C":
        still = {"sqrt_a": 6493.4, "inclination": 0.09, "node": -1.5, "mean_anomaly": 2.5}
        orbits.append(orbits[0]._replace(satellite="C03", **still))
    nav = navigation(orbits)
    place, sky = Origin(20, 110, 300), parse_sky(nav, "nav", WHEN, Limits())
    epoch = raw_pseudoranges(sky, place, NOW + 600, 0.002)
    assert system != "C" or "C03" in epoch[1]
    options = tmp_path / "options"
    options.write_text(f"pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys={mask}\n")
    command = ["rnx2rtkp", "-k", options, "-p", "0", "-m", "15", "-e", *files([epoch], nav=nav)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    ecef = np.array(output.splitlines()[-1].split()[2:5], dtype=float)
    assert np.linalg.norm(LocalFrame(place).from_ecef(ecef)) < 0.3


def test_a_wild_pseudorange_is_dropped_and_a_thin_epoch_is_counted(files, caplog):
    stamp, ranges = raw_pseudoranges(SKY.only_constellations("G"), PLACE, NOW)
    nearest = min(ranges, key=ranges.get)
    epochs = [
        (stamp, ranges | {nearest: ranges[nearest] + 3000}),
        (stamp + 1, {nearest: 2e7, "G32": 2e7}),
    ]
    result = run(*files(epochs, 2), 0)
    assert "1 of 2 epochs solved; mean 35.6850000, 139.7660000" in result.stdout
    assert "1 epochs have too few satellites" in caplog.text
    assert "no healthy ephemeris for G32" in caplog.text


def test_a_guess_at_another_height_does_not_replace_the_given_height():
    text = observations([raw_pseudoranges(SKY, PLACE, NOW)], 3)
    [epoch] = parse_observations(text, "log.obs")
    guess = replace(PLACE, height=PLACE.height + 3)
    found = locate(SKY, epoch, PLACE.height, GnssSettings(), guess)
    assert found.place.height == pytest.approx(PLACE.height, abs=0.01)


def test_a_wrong_height_is_noticed(files, caplog):
    result = run(*files([raw_pseudoranges(SKY, PLACE, NOW)]), 3000, "--json")
    assert (result.exit_code, json.loads(result.stdout)) == (1, [])
    assert "Is --height right?" in caplog.text


@pytest.mark.parametrize(
    ("nav", "days", "height", "cause"),
    [
        (yuma(walker()), 0, 0, "kilometres off"),
        (None, 2, 0, "it covers"),
        (None, 0, "x", "--height"),
    ],
    ids=["almanac", "another day", "height"],
)
def test_bad_input(files, nav, days, height, cause):
    result = run(*files([(NOW + 86_400 * days, {"G01": 2e7})], nav=nav), height)
    assert result.exit_code == 2
    assert cause in result.output


def test_three_satellites_give_no_fix_since_nothing_checks_it(files, caplog):
    stamp, ranges = raw_pseudoranges(SKY.only_constellations("G"), PLACE, NOW)
    result = run(*files([(stamp, dict(sorted(ranges.items(), key=lambda item: item[1])[:3]))]), 0)
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (1, "0 of 1 epochs solved")
    assert "1 epochs have too few satellites to check a fix" in caplog.text


def test_each_constellation_may_have_a_file_of_its_own(files, tmp_path):
    obs, gps = files([raw_pseudoranges(SKY, PLACE, NOW)], nav=navigation(broadcast("G")))
    (tmp_path / "galileo").write_text(navigation(broadcast("E")))
    [fix] = json.loads(run(obs, gps, 0, str(tmp_path / "galileo"), "--json").stdout)
    assert {name[0] for name in fix["used"]} == {"G", "E"}
    assert 0 < fix["bound"] < 100
