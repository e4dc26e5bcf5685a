"""Real almanacs and ephemerides against precise orbits, each other and themselves."""

from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from zono_planner.formats.skies import read_sky
from zono_planner.formats.skies.navigation import parse_navigation
from zono_planner.formats.text import read_text
from zono_planner.gnss.sightings import sightings
from zono_planner.gnss.sky import Sky
from zono_planner.settings.sections import Limits, Origin
from zono_planner.timescales import calendar_seconds, gps_seconds, parse_utc
from zono_planner.world.frame import LocalFrame

ESBJERG = "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
RINEX_4 = "KMS300DNK_R_20221591000_01H_MN.rnx.gz"


@pytest.fixture
def read(shared):
    return lambda name, time: read_sky(shared / "data/gnss" / name, parse_utc(time), Limits())


def precise_orbits(path):
    """Yield the GPS time, and the position and clock of each satellite, from an SP3 file."""
    for block in read_text(path, Limits()).split("\n* ")[1:]:
        date, *rows = block.splitlines()
        time = calendar_seconds(datetime(*map(int, date.split()[:5])))
        yield time, {r[1:4]: np.array(r[4:60].split(), float) for r in rows if r[0] == "P"}


@pytest.mark.parametrize(
    ("navigation", "time", "precise", "system", "at_least"),
    [
        ("brdc1180.21n", "2021-04-28 20:00", "COD0MGXFIN_20211180000_01D_05M_ORB.SP3", "G", 2000),
        (ESBJERG, "2020-06-25 12:00", "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", "G", 1500),
        (ESBJERG, "2020-06-25 12:00", "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", "E", 1000),
    ],
)
def test_broadcast_orbits_agree_with_precise_ones(
    shared, read, navigation, time, precise, system, at_least
):
    sky = read(navigation, time).only_constellations(system)
    errors = [
        np.linalg.norm(position - 1000 * truth[name][:3])
        for epoch, truth in precise_orbits(shared / "data/gnss" / precise)
        for name, position in zip(sky.names, sky.positions(epoch), strict=True)
        if name in truth and np.isfinite(position).all()
    ]
    assert len(errors) > at_least
    assert max(errors) < 10


def test_yuma_and_sem_of_one_week_agree(read):
    yuma, sem = (read(name, "2016-03-02") for name in ("yuma_week0862.alm", "sem_week0862.al3"))
    times = gps_seconds(parse_utc("2016-03-02")) + np.arange(0, 3 * 86_400, 3600)
    assert yuma.names == sem.names
    assert len(yuma.names) == 29
    assert not {"G13", "G32"} & set(yuma.names)
    assert np.linalg.norm(yuma.positions(times) - sem.positions(times), axis=-1).max() < 100


def test_the_sky_over_tokyo(read):
    time = "2022-02-17 18:00"
    sky, frame = read("almanac.yuma.week0149.405504.txt", time), LocalFrame(Origin(35.685, 139.766))
    found = {s.satellite: s[1:3] for s in sightings(sky, frame, gps_seconds(parse_utc(time)), 10)}
    assert len(found) == 9
    expected = {"G02": (173.77, 58.74), "G07": (48.59, 22.29), "G29": (279.31, 25.79)}
    for name, angles in expected.items():
        assert found[name] == pytest.approx(angles, abs=0.006)


@pytest.mark.parametrize(
    ("name", "system", "includes"),
    [
        (ESBJERG, "C", {"C05", "C06", "C19"}),
        (ESBJERG, "J", {"J01"}),
        (RINEX_4, "G", set()),
        (RINEX_4, "E", set()),
        (RINEX_4, "C", {"C05"}),
    ],
)
def test_consecutive_records_agree_where_they_overlap(shared, name, system, includes):
    lines = read_text(shared / "data/gnss" / name, Limits()).split("\n")
    orbits = sorted(o for o in parse_navigation(lines, name, 0).orbits if o.satellite[0] == system)
    gaps = {}
    for old, new in pairwise(orbit for orbit in orbits if orbit.healthy):
        if old.satellite == new.satellite and 0 < new.toe - old.toe <= (3600, 7200)[system == "G"]:
            middle = (old.toe + new.toe) / 2
            one, other = (Sky([o], is_almanac=False).positions(middle) for o in (old, new))
            gaps[old.satellite, middle] = np.linalg.norm(one - other)
    assert includes <= {satellite for satellite, _ in gaps}
    assert np.max(list(gaps.values())) < 10


@pytest.mark.parametrize(
    ("name", "time", "satellite", "east"),
    [(ESBJERG, "2020-06-25 12:00", "C05", 58.75), (RINEX_4, "2022-06-08 10:00", "C60", 80.0)],
)
def test_geostationary_satellites_stand_at_their_published_longitudes(
    read, name, time, satellite, east
):
    sky = read(name, time)
    x, y, z = sky.positions(gps_seconds(parse_utc(time)))[sky.names.index(satellite)]
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(east, abs=0.3)
    assert abs(np.degrees(np.arctan2(z, np.hypot(x, y)))) < 2.5
