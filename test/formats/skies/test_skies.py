import gzip
import re
from datetime import timedelta

import numpy as np
import pytest

from support.gnss_files import navigation, numbers, observations, orbit_record, sem, yuma
from support.skies import IONOSPHERE, NOW, TOE, WHEN, broadcast, walker
from zono_planner.errors import InputError
from zono_planner.formats.skies import parse_sky, read_sky
from zono_planner.gnss.sky import Sky
from zono_planner.settings.sections import Limits
from zono_planner.timescales import WEEK_S, utc_time

FORMATS = {
    "yuma": (yuma, walker()[:3]),
    "sem": (sem, walker()[:3]),
    "rinex 2": (lambda orbits: navigation(orbits, 2), broadcast()[:3]),
    "rinex 3": (navigation, broadcast("CEG")[::26]),
    "rinex 4": (lambda orbits: navigation(orbits, 4), broadcast("CEG")[::26]),
}
every_format = pytest.mark.parametrize(("write", "orbits"), FORMATS.values(), ids=FORMATS)


def parse(text, near=WHEN):
    return parse_sky(text, "sky.txt", near, Limits())


def assert_holds(sky, orbits):
    expected = Sky(orbits, is_almanac=False)
    assert sky.names == expected.names
    time = NOW + 1500
    np.testing.assert_allclose(sky.positions(time), expected.positions(time), rtol=0, atol=0.01)
    np.testing.assert_allclose(sky.clock_offsets(time), expected.clock_offsets(time), rtol=1e-9)


@every_format
def test_every_element_is_read(write, orbits, caplog):
    sky = parse(write(orbits))
    assert_holds(sky, orbits)
    assert sky.is_almanac == (write in (yuma, sem))
    assert sky.ionosphere == (None if sky.is_almanac else IONOSPHERE)
    assert not caplog.text


@every_format
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\t \t\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: f"\n{text}\n\n".encode(),
        lambda text: text.rstrip().encode(),
        lambda text: re.sub(r"(?<=\d)[DE](?=[-+])", "d", text).encode(),
    ],
)
def test_files_go_by_their_content(write, orbits, save, tmp_path, caplog):
    (tmp_path / "sky.json").write_bytes(save(write(orbits)))
    assert_holds(read_sky(tmp_path / "sky.json", WHEN, Limits()), orbits)
    assert not caplog.text


def test_text_from_a_topic_may_have_a_mark_and_crlf():
    assert_holds(parse("\ufeff" + sem(walker()).replace("\n", "\r\n")), walker())


@every_format
def test_unhealthy_satellites_are_never_used(write, orbits):
    assert_holds(parse(write([orbits[0]._replace(healthy=False), *orbits[1:]])), orbits[1:])
    with pytest.raises(InputError, match="holds no healthy"):
        parse(write([orbit._replace(healthy=False) for orbit in orbits]))


@every_format
def test_a_file_cut_anywhere_gives_its_whole_records(write, orbits, caplog):
    text = write(orbits).rstrip()
    for end in range(len(write(orbits[:2])) + 2, len(text))[::-3]:
        caplog.clear()
        sky = parse(text[:end])
        assert_holds(sky, orbits[: len(sky.names)])
        assert len(sky.names) == 3 or (len(sky.names) == 2 and "cut off" in caplog.text), end


@every_format
def test_a_garbled_number_costs_its_record_and_is_named_with_its_line(write, orbits, caplog):
    def garbled(text):
        at = re.search(r"153\.?6|5\.2826", text).end()
        return text[:at] + "x" + text[at + 1 :], text.count("\n", 0, at) + 1

    text, line = garbled(write(orbits))
    assert_holds(parse(text), orbits[1:])
    assert re.search(rf"1 that cannot be read \(line {line}: '.*x.*' is not a number", caplog.text)
    with pytest.raises(InputError, match=rf"sky.txt: line {line}: '.*x.*' is not a number"):
        parse(garbled(write(orbits[:1]))[0])


@every_format
def test_an_impossible_orbit_is_skipped_with_a_count(write, orbits, caplog):
    assert_holds(parse(write([orbits[0]._replace(sqrt_a=0), *orbits[1:]])), orbits[1:])
    assert "1 with an impossible orbit" in caplog.text


@pytest.mark.parametrize(
    "spelling", ["  .650000000000D-03", " 6.50000000000E-004", "            .65D-03"]
)
def test_fortran_numbers(spelling):
    orbit = broadcast()[0]._replace(af0=6.5e-4)
    text = navigation([orbit])
    assert numbers(6.5e-4) in text
    assert_holds(parse(text.replace(numbers(6.5e-4), spelling)), [orbit])


def test_touching_columns_in_sem():
    assert_holds(parse(re.sub(r"(?<=\d) -", "-", sem(walker()))), walker())


def test_shifted_columns_are_refused_and_not_misread():
    with pytest.raises(InputError, match=r"line \d+: .*column"):
        parse(navigation([]) + orbit_record(broadcast()[0]).replace("\n     ", "\n    ", 2))


@every_format
def test_a_lost_or_doubled_line_costs_at_most_its_record(write, orbits):
    lines, first = write(orbits).splitlines(keepends=True), write(orbits[:1]).count("\n")
    for at in range(first - 7, first + 8):
        for copies in (0, 2):
            sky = parse("".join(lines[:at] + [lines[at]] * copies + lines[at + 1 :]))
            assert_holds(sky, [orbit for orbit in orbits if orbit.satellite in sky.names])
            # Without its first line, a RINEX record runs on from the one before.
            assert len(sky.names) >= (1 if lines[at][:3].strip() and not sky.is_almanac else 2)


@pytest.mark.parametrize("write", [yuma, sem])
def test_a_ten_bit_week_and_the_age_of_an_almanac(write, caplog):
    sky = parse(write(walker()), WHEN + timedelta(weeks=1024, days=100))
    assert sky.span == (TOE + 1024 * WEEK_S,) * 2
    assert "the almanac is 100 days older than 2042" in caplog.text


def test_an_ephemeris_far_from_the_time_is_refused_with_its_span():
    first = broadcast()[0]
    text = navigation([first, first._replace(toe=TOE + 7200, toc=TOE + 7200)])
    with pytest.raises(InputError, match="covers 2022-02-17T17:59:42Z to 2022-02-17T19:59:42Z"):
        parse(text, WHEN + timedelta(days=1))


@pytest.mark.parametrize("system", "GC")
def test_a_record_whose_two_times_straddle_the_end_of_a_week(system):
    toe = 2198 * WEEK_S + 14 * (system == "C")
    orbit = broadcast(system)[0]._replace(toe=toe, toc=toe - 16)
    assert parse(navigation([orbit]), utc_time(toe)).span == (toe, toe)


def test_other_records_are_skipped_with_a_count(caplog):
    orbit = broadcast()[0]
    four_lines = "".join(orbit_record(orbit).splitlines(keepends=True)[:4])
    others = f"> EPH R01 FDMA\n{four_lines.replace('G01', 'R01')}" * 2
    others += f"> EPH G01 CNAV\n{four_lines}> STO G01 LNAV\n    2022 02 17 00 00 00 GPUT\n"
    assert_holds(parse(navigation([], 4) + others + orbit_record(orbit, 4)), [orbit])
    assert "skipped: 1 CNAV, 2 GLONASS, 1 STO" in caplog.text


def test_galileo_prefers_inav_and_takes_the_group_delay_of_its_message():
    inav = broadcast("E")[0]
    fnav = inav._replace(af0=1e-4, group_delay=2e-9)
    assert_holds(parse(navigation([inav]) + orbit_record(fnav, fnav=True)), [inav])
    assert_holds(parse(navigation([]) + orbit_record(fnav, fnav=True)), [fnav])


def test_health_by_constellation():
    records = [
        orbit_record(broadcast()[0], health=1),
        orbit_record(broadcast("J")[0], health=1),
        orbit_record(broadcast("J")[1], health=16),
        orbit_record(broadcast("E")[0], accuracy=-1),
    ]
    assert parse(navigation([]) + "".join(records)).names == ("J01",)


@pytest.mark.parametrize(("health", "used"), [(0, True), (1, True), (16, False), (33, False)])
def test_qzss_in_a_yuma_almanac(health, used):
    qzss = yuma([walker("J")[1]._replace(satellite="J194")]).replace(" 000", f" {health:03}")
    assert ("J02" in parse(yuma(walker()) + qzss).names) == used


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is not a YUMA or SEM almanac"),
        ("<html>Please log in</html>", "is not a YUMA or SEM almanac"),
        (observations([]), "observation data"),
        (navigation([]).replace("3.00", "5.00"), "RINEX 5 is not read"),
        (navigation([]).replace("END OF", ""), "no END OF HEADER"),
    ],
)
def test_other_files_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_the_size_limit_holds_for_text():
    with pytest.raises(InputError, match=r"limits\.file_megabytes"):
        parse_sky(" " * 2**21, "topic", WHEN, Limits(file_megabytes=1))
