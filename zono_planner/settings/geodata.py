"""The settings of the map, the terrain and the airspace, and the limits on input files.

The tube is the region around a route that contains the aircraft despite its position errors.
"""

from dataclasses import dataclass

from zono_planner.settings.declare import (
    Files,
    Section,
    choice,
    count,
    files,
    number,
    typed_setting,
)


@dataclass(frozen=True)
class MapSettings(Section):
    """Where the buildings come from, and how their heights are read."""

    file: Files = files("The map, or several to be merged. Without one there are no buildings.")
    height_property: str = typed_setting(
        "height", str, "The property that holds a building's height."
    )
    height_unit: str = choice(
        "m", ("m", "ft"), "Unit of heights that the map gives without a unit."
    )
    default_height: float | None = number(
        None, 0.01, 2000, "m",
        "Height of buildings for which the map gives none. Unset: they are obstacles at every"
        " altitude, and block signals as if they were as tall as the tallest known building.",
    )  # fmt: skip
    level_height: float = number(
        5.0, 1, 20, "m", "Height of one storey, for the tag `building:levels`."
    )
    crs: str | None = typed_setting(
        None, str, "Coordinate system of a projected map, as `EPSG:28992`."
    )
    layer: str | None = typed_setting(
        None, str, "The layer of a GeoPackage or zip archive. Unset: all."
    )
    thin_radius: float = number(
        10.0,
        0.1,
        1000,
        "m",
        "Radius given to obstacles that are mapped as a point or a line, such as masts and cables.",
    )


@dataclass(frozen=True)
class TerrainSettings(Section):
    """The ground, and how far above it the aircraft flies."""

    file: Files = files("An elevation model, or its tiles. Unset: flat ground.")
    clearance: float | None = number(
        None,
        0,
        10_000,
        "m",
        "Least height above the ground under the aircraft. Unset: 30 m if `file` is set, else 0.",
    )
    ceiling: float | None = number(
        None, 1, 10_000, "m", "Greatest height above the ground under the aircraft."
    )
    height_unit: str = choice("auto", ("auto", "m", "ft"), "Unit of the file's elevations.")
    horizon: float = number(
        5000.0,
        0,
        50_000,
        "m",
        "How far beyond the planning area to load terrain. Distant hills can hide satellites.",
    )

    def effective_clearance(self, has_terrain: bool) -> float:
        """Return `clearance`, or if that is unset, 30 m over terrain and 0 over flat ground."""
        if self.clearance is not None:
            return self.clearance
        return 30.0 if has_terrain else 0.0


@dataclass(frozen=True)
class AirspaceSettings(Section):
    """Where the tube may be. A file may hold geozones, GeoJSON, KML or an autopilot's fence."""

    fence: str | None = typed_setting(
        None, str, "The tube stays inside this file's polygons and circles."
    )
    keep_out: Files = files(
        "The tube stays out of these files' zones, from each zone's floor to its ceiling."
    )


@dataclass(frozen=True)
class Limits(Section):
    """Upper limits on the size of the input. Anything larger is refused."""

    file_megabytes: int = count(512, 1, 100_000, "Size of a file after decompression.", "MB")
    nesting: int = count(64, 8, 200, "Depth of nesting in a JSON or YAML document.")
    yaml_aliases: int = count(10_000, 0, 10**7, "Nodes that YAML aliases may expand to.")
    buildings: int = count(1_000_000, 1, 10**8, "Buildings in a map.")
    roadmap_nodes: int = count(1_000_000, 1, 10**8, "Nodes that one A* route search may create.")
    aircraft: int = count(1000, 1, 10**6, "Aircraft in a scenario.")
    flights: int = count(1_000_000, 1, 10**9, "Monte Carlo flights of each aircraft.")
