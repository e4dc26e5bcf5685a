"""Estimates the height of a map feature from all its properties.

Where properties disagree, the greatest height wins. There is one exception: the number of storeys
is ignored if the stated height leaves at least `MIN_STOREY_HEIGHT` for each storey.

`Tags` are the parsed properties, and `tags.heights` the stated total heights. As in OpenStreetMap,
a level is a storey. A building part may start above the ground: at the storey with the index
`first_level`, or at `base_height`. A `Note` tells the user that a guess was made.
"""

import math
from dataclasses import dataclass, field

from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.tags import Tags
from zono_planner.settings.sections import MapSettings

MIN_STOREY_HEIGHT = 2.5
"""Metres. A stated height that gives less than this per storey contradicts the storey count."""
_HEIGHT_TOLERANCE = 1.0
"""Metres. Heights that differ by no more than this are taken to agree."""
_MAX_PLAUSIBLE_HEIGHT = 1100.0
"""Metres. A greater height gets a warning, since no building is so tall."""


@dataclass(slots=True)
class HeightEstimate:
    """The height of a feature in metres, and how it was found."""

    height: float = 0.0
    is_known: bool = True
    """If false, `height` is only a lower bound."""
    is_stated: bool = True
    """Whether the map gives the height as a length, and not only as a number of storeys."""
    notes: list[tuple[Note, str]] = field(default_factory=list)
    """The guesses that were made, each with a text for the report, which may be empty."""


def estimate_height(tags: Tags, settings: MapSettings) -> HeightEstimate:
    """Return the greatest height that the tags can mean."""
    estimate = HeightEstimate()
    if tags.unusable_heights:
        estimate.notes.append((Note.UNUSABLE_HEIGHT, f"{tags.unusable_heights[0]!r:.40}"))
    is_wind_turbine = bool(tags.hub_height or tags.rotor_diameter)
    heights = _blade_tip_heights(tags) if is_wind_turbine else tags.heights
    if heights:
        _apply_stated(heights, tags, settings, estimate)
    elif tags.storey_counts:
        estimate.height, estimate.is_stated = _height_from_storeys(tags, settings), False
        estimate.notes.append((Note.FROM_LEVELS, ""))
    else:
        _apply_lower_bound(tags, settings, estimate)
        return estimate
    if (lower_bound := max(tags.height_lower_bound, tags.roof_height)) > estimate.height:
        _raise_to(estimate, lower_bound, "a part of it, such as its roof or an antenna")
    # `possible_height` is just a hint: it comes from a property whose name only suggests a height.
    hinted_height, property_name = tags.possible_height
    if hinted_height > estimate.height + _HEIGHT_TOLERANCE:
        estimate.notes.append((Note.HINT_UNUSED, f"{property_name!r:.40}"))
    if estimate.height > _MAX_PLAUSIBLE_HEIGHT:
        estimate.notes.append((Note.TOO_TALL, f"{estimate.height:.5g} m"))
    return estimate


def _apply_stated(
    heights: tuple[float, ...], tags: Tags, settings: MapSettings, estimate: HeightEstimate
) -> None:
    """Set the estimate from the stated heights, and raise it if they contradict other tags."""
    lowest, estimate.height = min(heights), max(heights)
    if tags.heights and max(tags.heights) - min(tags.heights) > _HEIGHT_TOLERANCE:
        estimate.notes.append(
            (Note.DISAGREEMENT, f"{min(tags.heights):g} m and {estimate.height:g} m")
        )
    elif not tags.primary_height:  # The property that `map.height_property` names is missing.
        estimate.notes.append((Note.OTHER_PROPERTY, ""))
    if lowest < tags.base_height:
        # A height that is below the feature's base must have been measured from that base.
        estimate.height = max(
            estimate.height, *(tags.base_height + h for h in heights if h < tags.base_height)
        )
        estimate.notes.append((Note.BELOW_ITS_BASE, ""))
    if tags.storey_counts or tags.roof_levels or tags.first_level or tags.highest_level:
        storey_height = settings.level_height
        least_plausible_height = _height_from_storeys(tags, settings, MIN_STOREY_HEIGHT)
        if lowest < least_plausible_height:
            # A height below the part's starting storey is taken to be measured from that storey.
            relative_heights = [
                h for h in heights if h < tags.first_level * min(storey_height, MIN_STOREY_HEIGHT)
            ]
            top = tags.first_level * storey_height + max(relative_heights, default=0.0)
            _raise_to(estimate, max(top, _height_from_storeys(tags, settings)), "its storeys")


def _raise_to(estimate: HeightEstimate, height: float, source: str) -> None:
    """Raise the estimate to at least `height`, and note the disagreement if it is large."""
    if height > estimate.height + _HEIGHT_TOLERANCE:
        estimate.notes.append(
            (Note.DISAGREEMENT, f"{estimate.height:g} m, but {height:g} m from {source}")
        )
    estimate.height = max(estimate.height, height)


def _height_from_storeys(
    tags: Tags, settings: MapSettings, storey_height_cap: float = math.inf
) -> float:
    """Return the height of the storeys plus the roof, in metres.

    In OSM a part's number of storeys is counted from the ground. A number that is too small to
    reach the part's `first_level` or `base_height` is counted from there instead. Each storey is
    `settings.level_height` tall, or `storey_height_cap` if that is less.
    """
    storey_height = min(settings.level_height, storey_height_cap)
    level = max(tags.first_level, tags.highest_level)
    wall_heights = [(level + 1) * storey_height if level else 0.0]
    for count in tags.storey_counts:
        storeys_below = tags.first_level if count <= tags.first_level else 0.0
        wall_heights.append((count + storeys_below) * storey_height)
        if count * settings.level_height < tags.base_height:
            wall_heights.append(tags.base_height + count * storey_height)
    return max(wall_heights) + max(tags.roof_levels * storey_height, tags.roof_height)


def _blade_tip_heights(tags: Tags) -> tuple[float, ...]:
    """Return each possible value of the height of a turbine's blade tip.

    A value in `tags.heights` may be that of the tip or of the hub. It is taken as the hub's if it
    is at most `tags.hub_height`, or less than the rotor's diameter.
    """
    tips = [h for h in tags.heights if h > tags.hub_height and h >= tags.rotor_diameter]
    hubs = [h for h in (*tags.heights, tags.hub_height) if h and h not in tips]
    if tags.rotor_diameter:
        return (*tips, *(hub + tags.rotor_diameter / 2 for hub in hubs))
    # A blade must clear the ground, so its tip reaches at most twice the height of the hub.
    return tuple(tips) or tuple(2 * hub for hub in hubs)


def _apply_lower_bound(tags: Tags, settings: MapSettings, estimate: HeightEstimate) -> None:
    """Set a lower bound for a feature of unknown height.

    The bound is at least `map.default_height` above the feature's base. An outline with z
    coordinates may trace either the roof or the ground. To be safe, it is assumed to trace the
    ground, so the feature's base is at least the outline's highest z minus the map's lowest z.
    """
    default_height, storey_height = settings.default_height or 0.0, settings.level_height
    base = max(
        tags.base_height,
        tags.height_above_lowest_z,
        max(tags.first_level, tags.highest_level) * storey_height,
    )
    estimate.is_known = estimate.is_stated = False
    estimate.height = max(
        base + default_height,
        _height_from_storeys(tags, settings),
        tags.height_lower_bound,
        tags.rotor_diameter,
    )
    if tags.height_above_lowest_z > _HEIGHT_TOLERANCE:
        estimate.notes.append((Note.FROM_Z, ""))
    hinted_height, property_name = tags.possible_height
    if hinted_height > estimate.height:
        estimate.height = hinted_height
        estimate.notes.append((Note.HINT_USED, f"{property_name!r:.40}"))
