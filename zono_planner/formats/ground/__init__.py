"""Readers of terrain and airspace: elevation models, geofences and keep-out zones."""

from dataclasses import replace

from zono_planner.formats.ground.airspace import read_airspace
from zono_planner.formats.ground.elevation import read_terrain
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Area, Settings
from zono_planner.world.city import City


def with_terrain_and_zones(city: City, settings: Settings, area: Area) -> City:
    """Return a building map with terrain and airspace added, as the settings specify them.

    `area` is the rectangle in which routes are planned.
    """
    terrain = None
    if settings.terrain.file:
        with prefixing_errors("terrain.file: "):
            terrain = read_terrain(settings.terrain, city.frame, area, settings.limits)
    zones = read_airspace(settings, city.frame, area, terrain)
    return replace(city, terrain=terrain, zones=zones) if terrain or zones else city
