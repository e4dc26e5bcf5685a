"""The multipath error envelope of an early-minus-late correlator.

Let δ be the extra length of the reflected path and d the correlator spacing, both in chips. Let r
be the reflection's amplitude divided by the direct signal's. One reflection then biases a
pseudorange by at most the larger, over a = ±r, of

    max(0, min(|a|δ/(1+a), |a|d/2, |a|(1 + d/2 − δ)/(2 − a)))
"""

CHIP = 293.05
"""The length of one C/A code chip, in metres."""

# Cython compiles this module. It makes `_CHIP` a C variable, which Python code cannot import.
_CHIP = CHIP


def envelope(extra_path: float, spacing: float, ratio: float) -> float:
    """Return the largest bias, in metres, for a path that is `extra_path` metres longer.

    `spacing` is d and `ratio` is r.
    """
    return _largest(extra_path, extra_path, spacing, ratio)


def _largest(shortest: float, longest: float, spacing: float, ratio: float) -> float:
    """Return the envelope's maximum over the extra paths from `shortest` to `longest`."""
    bias = 0.0
    for sign in range(-1, 2, 2):  # −1 and +1. Cython compiles a range to a C loop.
        a, plateau = sign * ratio, _CHIP * ratio * spacing / 2
        rising = ratio * longest / (1 + a) if a > -1 else plateau
        falling = ratio * (_CHIP * (1 + spacing / 2) - shortest) / (2 - a)
        bias = max(bias, min(rising, plateau, falling))
    return bias


class Envelope:
    """One receiver's multipath error envelope. `peak` is its highest value, in metres."""

    def __init__(self, spacing: float, ratio: float) -> None:
        self.spacing, self.ratio = spacing, ratio
        self.peak = _CHIP * ratio * spacing / 2

    def largest(self, shortest: float, longest: float) -> float:
        """Return the largest bias for any extra path from `shortest` to `longest`, in metres."""
        return _largest(shortest, longest, self.spacing, self.ratio)
