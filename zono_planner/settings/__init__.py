"""Every setting, declared once with its unit, bounds and description."""
