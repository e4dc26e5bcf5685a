"""Elevation models and zone files, written as other programs write them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer

from support.problems import paper, tuned
from zono_planner.formats.ground import with_terrain_and_zones


def write_model(path, ground, crs="EPSG:3857", pixel=20.0, half=900.0, edit=None, **profile):
    """A GeoTIFF round the bundled origin, with `ground(east, north)` at each pixel's centre."""
    rasterio = pytest.importorskip("rasterio")
    frame = paper().city.frame
    project = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    x, y = project.transform(
        *frame.to_lon_lat(half * np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])).T
    )
    size = round(2 * half / pixel)
    grid = rasterio.Affine(np.ptp(x) / size, 0, x.min(), 0, -np.ptp(y) / size, y.max())
    steps = np.arange(size) + 0.5
    centres = np.meshgrid(grid.c + grid.a * steps, grid.f + grid.e * steps)
    local = frame.from_lon_lat(np.stack(project.transform(*centres, direction="INVERSE"), -1))
    values = np.broadcast_to(ground(local[..., 0], local[..., 1]), (size, size))
    profile = {"driver": "GTiff", "dtype": "float32", "count": 1, **profile}
    with rasterio.open(path, "w", width=size, height=size, crs=crs, transform=grid, **profile) as f:
        f.write(values.astype(profile["dtype"]), 1)
        if edit:
            edit(f)
    return str(path)


def cone(height, x, y, slope=0.4, plain=200.0):
    return lambda east, north: plain + np.maximum(height - slope * np.hypot(east - x, north - y), 0)


def ring(west, south, east, north):
    """A closed ring in degrees, from a box in the bundled frame."""
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return paper().city.frame.to_lon_lat(corners).tolist()


def feature(box, layer=None, **properties):
    geometry = {"type": "Polygon", "coordinates": [ring(*box)], "layer": layer}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def layer(lower, upper, reference="AGL", **more):
    references = {"lowerReference": reference, "upperReference": reference}
    return {"lower": lower, "upper": upper, **references, **more}


def write_zones(path, *features):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def grounded(scenario, **changes):
    """Change settings as `tuned` does, and read the terrain and airspace that they name."""
    scenario = tuned(scenario, **changes)
    return replace(
        scenario,
        city=with_terrain_and_zones(scenario.city, scenario.settings, scenario.settings.area),
    )
