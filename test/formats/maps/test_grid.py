import io
import math

import numpy as np
import pytest
import shapely
from PIL import Image

from support.maps import NAV2_IMAGE, NAV2_YAML, ORIGIN, ground, write_nav2
from zono_planner import InputError
from zono_planner.formats.maps import read_map
from zono_planner.formats.maps.grid import city_from_grid
from zono_planner.settings.sections import Limits, MapSettings

BLOCKED = shapely.box(100, 10, 110, 20) | shapely.box(120, 0, 130, 10)


def city_of(cells, resolution=2.0, pose=(0, 0, 0), limits=None, **settings):
    return city_from_grid(
        cells, resolution, pose, MapSettings(**settings), ORIGIN, limits or Limits()
    )


def read_nav2(folder, text=NAV2_YAML, image=NAV2_IMAGE):
    return read_map(write_nav2(folder, text, image), MapSettings(), ORIGIN, Limits())


def png(pixels, kind=np.uint8):
    Image.fromarray(np.array(pixels, dtype=kind)).save(stream := io.BytesIO(), "PNG")
    return stream.getvalue()


@pytest.mark.parametrize("yaw", [0, 0.7, math.pi / 2])
def test_the_footprints_are_exactly_the_cells_that_are_not_free(yaw):
    cells = np.random.default_rng(1).choice([0, 0, 10, 50, 100, -1], (25, 30))
    city = city_of(cells, pose=(5, -7, yaw), default_height=40)
    row, column = np.indices(cells.shape)
    centres = 5 - 7j + 2 * (column + 0.5 + 1j * (row + 0.5)) * np.exp(1j * yaw)
    covered = shapely.contains_xy(shapely.union_all(city.footprints), centres.real, centres.imag)
    assert (covered == np.isin(cells, [50, 100, -1])).all()
    assert shapely.area(city.footprints).sum() == pytest.approx(4 * covered.sum())
    assert shapely.is_valid(city.footprints).all()
    assert set(city.heights) == {40}


def test_cells_of_no_set_height_are_obstacles_and_a_free_grid_keeps_its_extent():
    assert city_of([[100]]).forbidden.all()
    free = city_of([[0, 0]])
    assert (len(free.footprints), free.bounds) == (0, (0, 0, 4, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": [[]]}, "no cells"),
        ({"resolution": math.nan}, "resolution"),
        ({"resolution": 0}, "resolution"),
        ({"pose": (0, math.nan, 0)}, "origin"),
        ({"pose": (1e6, 0, 0)}, "origin"),
        ({"limits": Limits(buildings=1)}, r"limits\.buildings"),
    ],
)
def test_a_bad_grid_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        city_of(**{"cells": [[100, 0, 100]]} | change)


@pytest.mark.parametrize(
    ("text", "image"),
    [
        (NAV2_YAML, NAV2_IMAGE),
        (NAV2_YAML, b"P2 3 2 255\n0 254 254\n254 254 205\n"),
        (NAV2_YAML, png([[0, 65535, 65535], [65535, 65535, 30000]], np.uint16)),
        (NAV2_YAML, png([[[0, 255], [255, 255], [255, 255]], [[255, 255], [255, 255], [255, 0]]])),
        (NAV2_YAML.replace("negate: 0", "negate: 1"), png([[255, 0, 0], [0, 0, 128]])),
        (NAV2_YAML + "mode: Raw\nother: 1", png([[100, 0, 0], [0, 0, 255]])),
    ],
    ids=["binary", "plain", "16 bits", "transparent", "negated", "raw"],
)
def test_a_nav2_image_is_read_with_its_first_row_on_top(tmp_path, text, image):
    assert ground(read_nav2(tmp_path, text, image)).equals(BLOCKED)


def test_saved_unknown_space_that_the_threshold_frees_is_a_warning(tmp_path, caplog):
    assert read_nav2(tmp_path, NAV2_YAML.replace("0.196", "0.25")).buildings == 1
    assert "1 cells have grey level 205" in caplog.text


def test_a_nav2_origin_with_a_yaw_turns_the_map(tmp_path):
    reading = read_nav2(tmp_path, NAV2_YAML.replace("0, 0]", f"0, {math.pi / 2}]"))
    turned = shapely.box(80, 0, 90, 10) | shapely.box(90, 20, 100, 30)
    assert ground(reading).hausdorff_distance(turned) < 1e-9


@pytest.mark.parametrize(
    ("text", "image", "message"),
    [
        (NAV2_YAML, NAV2_IMAGE[:-1], "line 1: image: .*cut off"),
        (NAV2_YAML, b"hello", "not a PGM"),
        (NAV2_YAML, b"P5 12000 12000 255 ", r"limits\.file_megabytes"),
        (NAV2_YAML.replace("10\n", "-1\n"), NAV2_IMAGE, "line 2: resolution"),
        (NAV2_YAML.replace(", 0]", "]"), NAV2_IMAGE, "line 3: origin"),
    ],
    ids=range(5),
)
def test_a_bad_nav2_map_is_refused(tmp_path, text, image, message):
    with pytest.raises(InputError, match=f"grid.yaml: .*{message}"):
        read_nav2(tmp_path, text, image)
