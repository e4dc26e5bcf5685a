"""The decoded ephemerides, held to RTKLIB's decoder on a real log and on random bits."""

import shutil
import struct
import subprocess

import numpy as np
import pytest

pytest.importorskip("pyubx2", reason="pyubx2 is not installed (the `ublox` extra)")

from support.skies import NOW
from support.ublox import RAWX, SFRBX, cold_start, frame, rawx, sfrbx
from zono_planner.formats.receivers.broadcast import EphemerisCollector
from zono_planner.formats.receivers.ubx import UbxStream
from zono_planner.formats.skies.navigation import parse_navigation

needs_rtklib = pytest.mark.skipif(not shutil.which("convbin"), reason="RTKLIB is not installed")
WEEK, SECOND = map(int, divmod(NOW, 604_800))


def records(text):
    found = parse_navigation(text.split("\n"), "nav", 1)
    assert not found.unreadable
    return {(orbit.satellite, orbit.toe): orbit for orbit in found.orbits}, found.ionospheres


def decoded(data):
    stream = UbxStream()
    stream.feed(data)
    return records(stream.ephemeris_collector.rinex_text())


def by_rtklib(data, folder):
    (folder / "log.ubx").write_bytes(data)
    command = ["convbin", "-v", "3.04", "-oi", "-n", "log.nav", "log.ubx"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return records((folder / "log.nav").read_text())


def assert_same(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key, orbit in ours.items():
        assert orbit[:4] == theirs[key][:4]
        np.testing.assert_allclose(orbit[4:], theirs[key][4:], rtol=1e-11, err_msg=str(key))


@needs_rtklib
def test_a_real_cold_start(shared, tmp_path):
    messages = [item for item in cold_start(shared) if item[0] in (RAWX, SFRBX)]
    messages = [item for i, item in enumerate(messages) if item[0] == SFRBX or i % 10 == 0]
    ours, _ = decoded(b"".join(frame(*item) for item in messages))
    # RTKLIB 2.4.3 takes a Galileo page only with the ninth word that older receivers add.
    padded = (frame(kind, data + bytes(4 * (kind == SFRBX))) for kind, data in messages)
    assert_same(ours, by_rtklib(b"".join(padded), tmp_path)[0])
    assert len({name for name, _ in ours if name[0] == "G"}) == 9
    assert len({name for name, _ in ours if name[0] == "E"}) >= 10


def random_words(rng, *fields):
    """Return ten 30-bit words of random bits, with (first bit, width, value) fields set."""
    bits = rng.integers(2, size=300).astype(str).tolist()
    for first, width, value in fields:
        bits[first : first + width] = f"{value:0{width}b}"
    return [int("".join(bits[i : i + 30]), 2) for i in range(0, 300, 30)]


def lnav(rng, issue=77):
    head = [(0, 8, 0x8B), (30, 17, SECOND // 6)]
    time = SECOND // 16 + 100
    fields = {
        1: [(60, 10, WEEK % 1024), (72, 4, 0), (210, 8, issue), (218, 16, time)],
        2: [(60, 8, issue), (270, 16, time)],
        3: [(270, 8, issue)],
        4: [(60, 8, 0b01_111000)],
    }
    return [random_words(rng, *head, (49, 3, number), *more) for number, more in fields.items()]


def beidou(rng, geostationary):
    time, week = SECOND // 8 + 100, WEEK - 1356

    def words(number, second, *more):
        head = (0, 11, 0b11100010010), (15, 3, number), (18, 8, second >> 12)
        return random_words(rng, *head, (30, 12, second % 4096), *more)

    if geostationary:
        fields = {1: [(60, 4, 0), (64, 13, week), (77, 5, time >> 12), (90, 12, time % 4096)]}
        fields[5] = [(124, 1, 0)]  # RTKLIB gives the eccentricity a sign, which it has not.
        fields[7] = [(80, 2, time >> 15), (90, 15, time % 32768)]
        return [
            words(1, SECOND + 3 * page, (42, 4, page), *fields.get(page, ()))
            for page in range(1, 11)
        ]
    return [
        words(1, SECOND, (48, 4, 0), (60, 13, week), (73, 9, time >> 8), (90, 8, time % 256)),
        words(2, SECOND + 6, (290, 2, time >> 15)),
        words(3, SECOND + 12, (42, 10, time % 32768 >> 5), (60, 5, time % 32)),
    ]


@needs_rtklib
def test_random_bits_of_gps_qzss_and_beidou(tmp_path):
    rng = np.random.default_rng(0)
    sent = {name: lnav(rng) for name in ("J02", "J03", "G01", "G02", "G03")}
    sent |= {f"C{prn:02}": beidou(rng, prn <= 5) for prn in range(1, 11)}
    epoch = rawx(NOW, dict.fromkeys(sent, 2e7))
    data = epoch + b"".join(sfrbx(name, words) for name in sent for words in sent[name]) + epoch
    (ours, [model]), (theirs, [their_model]) = decoded(data), by_rtklib(data, tmp_path)
    assert len(ours) == len(sent)
    assert_same(ours, theirs)
    np.testing.assert_allclose(model[1], their_model[1], rtol=1e-3)


def test_parts_of_two_issues_or_of_two_passes_make_no_ephemeris():
    rng, heard = np.random.default_rng(1), EphemerisCollector()
    old, new = lnav(rng, 1), lnav(rng, 2)
    for words in (old[0], new[1], new[2]):
        heard.add("G01", words)
    heard.set_time(NOW)
    heard.set_time(NOW + 3600)
    heard.add("G01", new[0])
    assert not heard
    for words in new[:3] * 2:
        heard.add("G01", words)
    assert (len(records(heard.rinex_text())[0]), heard.change_count) == (1, 1)


def test_a_galileo_page_with_a_wrong_bit_is_not_used(shared):
    pages = [data for kind, data in cold_start(shared) if kind == SFRBX and data[:2] == b"\x02\x0a"]
    for flip in (0, 1):
        heard = EphemerisCollector()
        heard.set_time(2363 * 604_800 + 456_000)
        for page in pages:
            first, *rest = struct.unpack("<8I", page[8:])
            heard.add("E10", [first, rest[0] ^ flip, *rest[1:]])
        assert bool(heard) != flip
