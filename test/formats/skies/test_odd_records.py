"""One odd record never spoils a sky: it is left out with a warning or, if harmless, read."""

import re

import numpy as np
import pytest

from support.gnss_files import labelled, navigation, numbers, orbit_record, sem, yuma
from support.skies import IONOSPHERE, NOW, TOE, WHEN, broadcast, walker
from zono_planner.errors import InputError
from zono_planner.formats.skies import (
    parse_sky,
    parse_sky_at_any_time,
    read_orbit_files_as_text,
    read_sky,
)
from zono_planner.formats.text import read_text
from zono_planner.gnss.sky import Sky
from zono_planner.gnss.systems import SYSTEMS
from zono_planner.settings.sections import Limits
from zono_planner.timescales import WEEK_S

GPS = broadcast()[:4]


def parse(text):
    return parse_sky(text, "sky", WHEN, Limits())


def assert_holds(sky, orbits):
    expected = Sky(orbits, is_almanac=sky.is_almanac)
    assert sky.names == expected.names
    np.testing.assert_allclose(sky.positions(NOW), expected.positions(NOW), rtol=0, atol=20)
    np.testing.assert_allclose(sky.clock_offsets(NOW), expected.clock_offsets(NOW), atol=1e-9)


def later(orbit, hours):
    """Return the record that the same satellite sends for another time."""
    span = 3600 * hours
    motion = SYSTEMS[orbit.satellite[0]].mu ** 0.5 / orbit.sqrt_a**3 + orbit.delta_n
    return orbit._replace(
        toe=orbit.toe + span,
        toc=orbit.toc + span,
        mean_anomaly=(orbit.mean_anomaly + motion * span + np.pi) % (2 * np.pi) - np.pi,
        node=orbit.node + orbit.node_rate * span,
        inclination=orbit.inclination + orbit.inclination_rate * span,
        af0=orbit.af0 + orbit.af1 * span,
    )


@pytest.mark.parametrize("system", "GECJ")
@pytest.mark.parametrize("hours", [-1, 0, 1])
def test_a_twin_is_told_from_its_owner_by_their_other_records(system, hours, caplog):
    owner, other, third = broadcast(system)[:3]
    twin = later(owner, hours)._replace(satellite=other.satellite)
    faults = [later(other, hours + 2)._replace(healthy=False), twin]
    assert_holds(parse(navigation([owner, later(owner, hours), third, *faults])), [owner, third])
    assert f"1 with the same orbit as another satellite ({other.satellite})" in caplog.text


@pytest.mark.parametrize("write", [navigation, yuma, sem])
def test_twins_that_nothing_tells_apart_are_both_left_out(write, caplog):
    orbits = walker()[:3]
    assert_holds(parse(write([*orbits, orbits[0]._replace(satellite="G09")])), orbits[1:])
    assert "(G01 G09)" in caplog.text


@pytest.mark.parametrize(
    "change", [{"mean_anomaly": 1.0}, {"af0": 2e-5}, {"crc": -900.0, "crs": 900.0}, {"node": 0.3}]
)
@pytest.mark.parametrize("others", [(-2, 2), (2, 4), (-2, -1)])
def test_a_record_at_odds_with_two_that_agree_gives_way_to_them(change, others, caplog):
    sound = [later(GPS[0], hours + 0.005) for hours in others]
    odd = GPS[0]._replace(**change)
    assert_holds(parse(navigation([odd, *sound, odd])), GPS[:1])
    assert "2 at odds with the satellite's other records (G01)" in caplog.text


def test_a_manoeuvre_is_no_conflict(caplog):
    moved = GPS[0]._replace(mean_anomaly=GPS[0].mean_anomaly + 1e-3)
    records = [later(GPS[0], -4), later(GPS[0], -2), moved, later(moved, 2)]
    assert_holds(parse(navigation(records)), [moved])
    assert not caplog.text


@pytest.mark.parametrize("system", "GECJ")
@pytest.mark.parametrize("accuracy", [-1, 64, 255, 8192, 32767])
def test_a_useless_accuracy_also_keeps_an_earlier_record_from_standing_in(system, accuracy, caplog):
    first, second, *_ = broadcast(system)
    text = navigation([later(first, -0.5), second]) + orbit_record(first, accuracy=accuracy)
    assert np.isnan(parse(text).ages(NOW)).tolist() == [True, False]
    assert f"1 with a useless accuracy ({first.satellite})" in caplog.text


def test_a_useless_accuracy_in_sem(caplog):
    text = sem(walker()[:3]).replace("61\n0\n", "61\n15\n", 1).replace("61\n0\n", "61\n7\n", 1)
    assert_holds(parse(text), walker()[1:3])
    assert "useless accuracy (G01)" in caplog.text


@pytest.mark.parametrize(
    "damage", [lambda text: text.replace("5.1536", "0.0000"), lambda text: text.replace("536", "x")]
)
def test_a_damaged_record_that_says_unhealthy_is_still_heeded(damage):
    warning = damage(orbit_record(GPS[0]._replace(healthy=False)))
    sky = parse(navigation([later(GPS[0], -1), GPS[1]]) + warning)
    assert np.isnan(sky.ages(NOW)).tolist() == [True, False]


@pytest.mark.parametrize(("system", "foreign"), ["GE", "GC", "GJ", "EG", "EC", "CG", "CE", "JG"])
def test_an_orbit_of_another_constellation_is_left_out(system, foreign, caplog):
    own = broadcast(system)[:2]
    stray = broadcast(foreign)[2]._replace(satellite=f"{system}07")
    assert_holds(parse(navigation([*own, stray])), own)
    assert f"not its constellation's ({system}07)" in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        {"inclination": 0.0192},  # The offset that is broadcast, and not the angle.
        {"inclination": 0.3056},  # Semicircles.
        {"inclination": 55.0},
        {"eccentricity": 0.3},
        {"sqrt_a": 5050.7},  # GLONASS, which some receivers number on from GPS.
    ],
)
def test_an_almanac_record_in_other_units_is_left_out(change, caplog):
    assert_holds(parse(yuma([walker()[0]._replace(**change), *walker()[1:]])), walker()[1:])
    assert "(G01)" in caplog.text


@pytest.mark.parametrize("change", [{"group_delay": 5e-5}, {"af2": 1e-9}, {"delta_n": 1e-6}])
def test_a_term_that_no_message_has_the_bits_for(change, caplog):
    assert_holds(parse(navigation([GPS[0]._replace(**change), *GPS[1:]])), GPS[1:])
    assert "impossible orbit (G01)" in caplog.text


def test_odd_but_real_orbits_are_used():
    eccentric = broadcast("E")[13]._replace(sqrt_a=5289.4, eccentricity=0.167, inclination=0.87)
    inclined = broadcast("C")[0]._replace(satellite="C05", sqrt_a=6493.3)
    sky = parse(navigation([eccentric, inclined]))
    assert sky.names == ("C05", "E14")
    # The number of a geostationary satellite does not tilt an orbit that is not one.
    renumbered = Sky([inclined._replace(satellite="C08")], is_almanac=False)
    np.testing.assert_allclose(sky.positions(NOW)[:1], renumbered.positions(NOW), atol=0.01)


def test_one_stale_record_in_an_almanac(caplog):
    stale = walker()[0]._replace(toe=TOE - 50 * WEEK_S, toc=TOE - 50 * WEEK_S)
    assert_holds(parse(yuma([stale, *walker()[1:]])), walker()[1:])
    assert "far older or newer than the rest (G01)" in caplog.text


@pytest.mark.parametrize(
    ("system", "kind"),
    [
        ("E", "E: Galileo NAV DATA"),
        ("E", "N: GNSS NAV DATA    E: Galileo"),
        ("E", "L: GALILEO NAV DATA"),
        ("J", "J: QZSS NAV DATA"),
        ("J", "N: GNSS NAV DATA    J: QZSS"),
        ("C", "C: BDS NAV DATA"),
    ],
)
@pytest.mark.parametrize("layout", [2, 3])
def test_rinex_2_of_every_constellation(system, kind, layout, caplog):
    orbits = broadcast(system)[:2]
    header = labelled(f"{2.12:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE")
    records = "".join(orbit_record(orbit, layout) for orbit in orbits)
    assert_holds(parse(header + labelled("", "END OF HEADER") + records), orbits)
    assert not caplog.text


def test_galileo_in_the_layout_of_gps():
    record = orbit_record(broadcast()[0]._replace(sqrt_a=5440.6)).replace("G01", "E01")
    sky = parse(navigation([]) + record.replace(numbers(3e-8), numbers(10)))
    assert_holds(sky, [broadcast()[0]._replace(satellite="E01", sqrt_a=5440.6)])


def test_exponents_of_three_digits():
    tiny = GPS[0]._replace(af2=0.0, cic=0.0)
    assert_holds(parse(navigation([tiny]).replace(numbers(0), "-0.123456789012-270", 2)), [tiny])
    widened = re.sub(r"([ -])(\d\.\d{12}E[-+])", r"\g<1>\g<2>0", "".join(map(orbit_record, GPS)))
    assert_holds(parse(navigation([]) + re.sub(r" (?=\d\.\d{12})", "", widened)), GPS)
    for write, drift in ((yuma, "1.0000000000E-12"), (sem, "1.00000000000000E-12")):
        assert drift in write(walker())
        assert_holds(parse(write(walker()).replace(drift, "0.1234-270")), walker())


@pytest.mark.parametrize(
    "oddity",
    [
        lambda text: text.replace("G02", labelled("RINEX FILE SPLICE", "COMMENT") + "G02"),
        lambda text: text.replace("G02", "G 2"),
        lambda text: text.replace("18 00 00", "17 59 60"),
        lambda text: text.replace("18 00 00", "17 60 00"),
        lambda text: text.replace(numbers(3e-8), "*" * 19),
        lambda text: text.replace(numbers(2197), f"{'NaN':>19}"),
        lambda text: text.replace(numbers(2197), numbers(149)),
        lambda text: text + orbit_record(GPS[0], 4),
    ],
)
def test_harmless_oddities_are_read(oddity, caplog):
    assert oddity(navigation(GPS)) != navigation(GPS)
    assert_holds(parse(oddity(navigation(GPS))), GPS)
    assert not caplog.text


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text.replace("G01 2", "X01 2"),
        lambda text: text.replace("G01", "G00"),
        lambda text: text.replace("EPH G01", "EPH G09"),
        lambda text: text.replace("2022 02", "2022 13"),
        lambda text: text.replace(numbers(250), f"{'NaN':>19}"),
        lambda text: text.replace(numbers(250), "*" * 19),
        lambda text: text.replace("\n     ", "\n    ", 2),
        lambda _: "<html>\nGateway timeout\n</html>\n",
    ],
)
def test_a_record_that_cannot_be_read_is_left_out(damage, caplog):
    records = [damage(orbit_record(GPS[0], 4)), *(orbit_record(orbit, 4) for orbit in GPS[1:])]
    assert_holds(parse(navigation([], 4) + "".join(records)), GPS[1:])
    assert "cannot be read (line " in caplog.text


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("alpha", ["1.1180E+08", "1.118xE-08"])
def test_a_bad_ionosphere_costs_only_the_ionosphere(version, alpha, caplog):
    text = navigation(GPS, version)
    sky = parse(re.sub(r"1\.1180(0*)E-08", rf"{alpha[:6]}\g<1>{alpha[6:]}", text))
    assert_holds(sky, GPS)
    assert sky.ionosphere is None
    assert "cannot be read" in caplog.text


GLONASS = (
    labelled(f"{2.11:9.2f}{'':11}G: GLONASS NAV DATA", "RINEX VERSION / TYPE")
    + labelled("", "END OF HEADER")
    + "".join(orbit_record(GPS[0], 2).splitlines(keepends=True)[:4])
)
GALILEO, BEIDOU, QZSS = (broadcast(system)[:2] for system in "ECJ")
QZSS_ALMANAC = [orbit._replace(satellite=f"J{193 + n}") for n, orbit in enumerate(walker("J"))]
JOINED = {
    "rinex": (
        [navigation(GPS, 2), GLONASS, navigation(GALILEO), navigation(BEIDOU + QZSS, 4)],
        GPS + GALILEO + BEIDOU + QZSS,
    ),
    "almanacs": (
        [sem(walker()[:3]), yuma(QZSS_ALMANAC), sem(walker()[3:5]), sem(walker()[5:])],
        walker("GJ"),
    ),
}


@pytest.mark.parametrize(("texts", "orbits"), JOINED.values(), ids=JOINED)
def test_several_files_apart_or_joined(texts, orbits, tmp_path):
    paths = [tmp_path / f"{number}" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text.rstrip())
    assert_holds(read_sky(paths, WHEN, Limits()), orbits)
    assert_holds(parse(read_orbit_files_as_text(paths, Limits())), orbits)
    assert_holds(parse("\ufeff".join(texts[::-1])), orbits)


def test_joined_files_with_no_last_line_end_or_cut_off(caplog):
    first, second = navigation(GPS), navigation(GALILEO)
    assert_holds(parse(first.rstrip() + second), GPS + GALILEO)
    assert not caplog.text
    assert_holds(parse(first[:-100] + second + first[:-100]), GPS[:3] + GALILEO)
    assert re.findall(r"line (\d+): cut off", caplog.text) == ["29", "83"]


def test_across_files_inav_wins_and_the_ionosphere_is_that_of_the_time():
    fnav = navigation([]) + orbit_record(GALILEO[0]._replace(af0=1e-4), fnav=True)
    assert_holds(parse(navigation(GALILEO) + fnav), GALILEO)
    yesterday = navigation([later(GPS[0], -24)]).replace("1.1180E-08", "2.0000E-08")
    assert parse(yesterday + navigation(GPS) + yesterday).ionosphere == IONOSPHERE


def test_an_almanac_is_not_mixed_with_an_ephemeris():
    with pytest.raises(InputError, match="mixes an almanac with navigation files"):
        parse(navigation(GALILEO) + yuma(walker()))


def test_the_twin_in_a_real_file(shared, caplog):
    sky = read_sky(shared / "data/gnss/brdc1180.21n", WHEN.replace(2021, 4, 28, 20), Limits())
    assert ("G10" in sky.names, "G11" in sky.names) == (True, False)
    assert "same orbit as another satellite (G11)" in caplog.text


def test_sound_real_files_lose_nothing(shared, caplog):
    for name in ("07590920.05n", "KMS300DNK_R_20221591000_01H_MN.rnx.gz", "sem_week0862.al3"):
        parse_sky_at_any_time(
            read_text(shared / "data/gnss" / name, Limits()), name, WHEN, Limits()
        )
    assert "left out" not in caplog.text
