import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zono_planner.gnss.multipath import Envelope, envelope


@pytest.mark.parametrize(
    ("ratio", "paths", "expected"),
    [
        (0.5, [5, 20, 280, 320, 340], [5.000, 18.316, 16.561, 3.228, 0]),
        (1.0, [5, 280, 300, 320, 340], [36.632, 36.632, 29.684, 9.684, 0]),
    ],
)
def test_reference_values(ratio, paths, expected):
    assert [envelope(path, 0.25, ratio) for path in paths] == pytest.approx(expected, abs=3e-3)


@given(st.floats(0, 400), st.floats(0, 400), st.floats(0.01, 1), st.floats(0, 1))
def test_the_bound_over_an_interval_covers_every_path_in_it(shortest, span, spacing, ratio):
    receiver = Envelope(spacing, ratio)
    bound = receiver.largest(shortest, shortest + span)
    paths = np.linspace(shortest, shortest + span, 50)
    assert max(envelope(path, spacing, ratio) for path in paths) <= bound <= receiver.peak
