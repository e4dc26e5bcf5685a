"""Counts the guesses, repairs and omissions that are made in reading a map, for a report.

A feature is one object of the map, such as a building. Names such as `map.default_height` are
settings. A geozone is a volume of airspace in which drone flights are restricted.
"""

import logging
from dataclasses import dataclass, field
from enum import Enum

logger = logging.getLogger(__name__)

_MAX_EXAMPLES = 3


class Note(Enum):
    """A kind of guess, repair or omission.

    Each value is (heading, description, warns). The report lists the note under the heading. If
    `warns` is True, the note is also logged as a warning.

    The member names are keys in the JSON output of `zono-planner map`, so they must not change.
    """

    FROM_LEVELS = "guessed", "height from the number of storeys times map.level_height", False
    OTHER_PROPERTY = "guessed", "height from a property other than map.height_property", False
    DEFAULT_HEIGHT = "guessed", "no height, so map.default_height", False
    UNKNOWN_HEIGHT = (
        "guessed",
        "no height, so routes avoid it at every altitude, and it blocks GNSS signals like the"
        " tallest known building (set map.default_height to change that)",
        True,
    )
    GENEROUS_HEIGHT = "guessed", "no height, so a high estimate for its kind of structure", True
    UNUSABLE_HEIGHT = "guessed", "a height that is not a positive length, so it is ignored", True
    DISAGREEMENT = "guessed", "heights that disagree, so the tallest", True
    HINT_USED = (
        "guessed",
        "no height, so a property that may be a height is used as a minimum"
        " (see map.height_property)",
        True,
    )
    HINT_UNUSED = (
        "guessed",
        "a property that may be a height exceeds the chosen height, but is NOT used"
        " (see map.height_property)",
        True,
    )
    FROM_Z = "guessed", "no height, so its z coordinate is used as a minimum", True
    RAISED = (
        "guessed",
        "its base is well above the nearby ground, so that gap is added to its height",
        True,
    )
    ON_A_ROOF = "guessed", "a structure on a roof, so the two heights were added", False
    GEOZONE = (
        "guessed",
        "a geozone, so avoided at every altitude and time"
        " (to use its altitude and time limits, give the file as airspace.keep_out)",
        True,
    )
    BELOW_ITS_BASE = "guessed", "a height below its min_height, so the two were added", True
    TOO_TALL = "guessed", "taller than any real building: check the value and its unit", True
    ONLY_A_POINT = (
        "guessed",
        "a building, bridge, cable or group of structures that is given as one point."
        " The real one may be wider than the area that routes avoid",
        True,
    )
    UNKNOWN_ACCURACY = (
        "guessed",
        "an obstacle whose position and height have no stated accuracy,"
        " so errors of 250 ft horizontally and 50 ft vertically are assumed",
        True,
    )
    INVALID = "mended", "an outline that crosses itself or has no area, now filled", True
    INCOMPLETE = (
        "mended",
        "an outline with pieces missing from the file, replaced by the convex hull of the rest."
        " The real building may be larger",
        True,
    )
    STRAY = (
        "guessed",
        "far from the other features, so ignored in choosing the default origin and planning area",
        False,
    )
    NO_AREA = "skipped", "a point or a line", False
    LABEL = "skipped", "a point that only labels the building that it lies in", False
    NO_GEOMETRY = "skipped", "no geometry", False
    NOT_A_BUILDING = "skipped", "not a building", False
    DELETED = "skipped", "marked as deleted", False
    NO_FOOTPRINT = "skipped", "a building or mast with no position, so NOT an obstacle", True
    OUT_OF_REACH = "skipped", "too far from the map's origin for any flight to reach", True

    def __init__(self, heading: str, description: str, warns: bool) -> None:
        self.heading = heading
        self.description = description
        self.warns = warns


@dataclass
class NoteCount:
    """How often a note applied, and the first few features that it applied to."""

    count: int = 0
    examples: list[str] = field(default_factory=list)

    def add(self, feature_id: str) -> None:
        """Count one more feature."""
        self.count += 1
        if self.count <= _MAX_EXAMPLES:
            self.examples.append(feature_id)

    def extend(self, other: "NoteCount", source: str) -> None:
        """Add the count and examples of another map file, whose name is `source`."""
        self.count += other.count
        self.examples += [f"{source} {feature_id}" for feature_id in other.examples]
        del self.examples[_MAX_EXAMPLES:]

    def describe(self, note: Note) -> str:
        """Return a line such as `2 × no geometry: feature 3, feature 9`."""
        more = ", ..." if self.count > len(self.examples) else ""
        return f"{self.count} × {note.description}: {', '.join(self.examples)}{more}"


def log_warnings(notes: dict[Note, NoteCount], source: str) -> None:
    """Log the notes that are warnings."""
    for note, note_count in notes.items():
        if note.warns:
            logger.warning("%s: %s", source, note_count.describe(note))
