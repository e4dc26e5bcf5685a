import numpy as np

from support.problems import planned
from zono_planner import step_sets
from zono_planner.tube.cross_section import AXES


def test_each_polygon_of_the_plan_is_drawn_round_its_steps_confidence_set():
    scenario, plan = planned()
    [flight] = plan.flights
    sets = step_sets(scenario, flight)
    assert len(sets) == flight.steps + 1
    for step, whole in enumerate(sets):
        position, alpha = whole.linear_map(np.eye(2, 3)), flight.alphas[step]
        np.testing.assert_allclose(whole.center, flight.states[step])
        polygon = ((flight.tube[step] - position.center) @ AXES.T).max(axis=0)
        bounded = np.abs(AXES @ position.generators).sum(axis=1)
        exact = bounded + alpha * np.sqrt((AXES @ position.covariance * AXES).sum(axis=1))
        assert (polygon <= exact + 1e-6).all()
        assert (exact <= 1.02 * polygon).all()
        boxed = position.confidence_zonotope(np.exp(-(alpha**2) / 2))
        # The confidence zonotope boxes the Gaussian's ellipse, which the polygon follows closely.
        reach = np.abs(AXES @ boxed.generators).sum(axis=1)
        assert ((polygon <= reach + 1e-6) & (reach <= 1.42 * polygon)).all()
