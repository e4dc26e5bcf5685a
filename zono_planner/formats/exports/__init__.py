"""A plan in the formats of other programs: missions for autopilots, and shapes for maps."""
