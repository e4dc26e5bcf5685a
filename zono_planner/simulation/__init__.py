"""True motion, a ray tracer of its own, and Monte Carlo flights."""
