import numpy as np

from support.textbook import motion_jacobians
from zono_planner.model.feedback import Gain
from zono_planner.settings.sections import Settings


def test_the_rotated_gain_is_the_limit_of_the_riccati_recursion_at_any_yaw():
    q, r = np.diag([1 / 25, 1 / 25, 1 / 0.09]), np.diag([1 / 4, 16])
    yaws = np.array([0.0, 1.0, np.pi, -2.5])
    gains = Gain(Settings()).for_yaws(yaws)
    for yaw, gain in zip(yaws, gains, strict=True):
        a, b = motion_jacobians(np.array([0, 0, yaw]), np.array([15.0, 0]), 0.2)
        cost = q
        for _ in range(400):
            expected = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
            cost = q + a.T @ cost @ (a - b @ expected)
        np.testing.assert_allclose(gain, expected, atol=1e-9)
