"""Missions and set-points for PX4 and ArduPlane."""
