"""The local frame, buildings, clearance, visibility and bias bounds."""
