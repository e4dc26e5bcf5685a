"""Time scales, orbits, corrections and the multipath envelope."""
