import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from sd_plugin.mfbd.patch.lbfgs import descend


class Bowl:
    """A quadratic with a known bottom, which lists the points that it is asked about."""

    def __init__(self, size, condition):
        rng = np.random.default_rng(0)
        axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
        self.hessian = axes * np.geomspace(1, condition, size) @ axes.T
        self.bottom = rng.standard_normal(size)
        self.asked = []

    def height(self, point):
        return (point - self.bottom) @ self.hessian @ (point - self.bottom) / 2

    def __call__(self, point):
        self.asked.append(point)
        return self.height(point), lambda: self.hessian @ (point - self.bottom)

    def newton(self, gradient):
        return np.linalg.solve(self.hessian, gradient)


def unchanged(gradient):
    return gradient


def unlimited(step):
    return np.zeros_like(step)


def test_the_exact_preconditioner_reaches_the_bottom_in_one_step():
    bowl = Bowl(12, condition=1e4)
    np.testing.assert_allclose(descend(bowl, np.zeros(12), bowl.newton, 2, unlimited), bowl.bottom, atol=1e-9)


def test_a_step_that_overshoots_is_cut_back_to_the_bottom_of_its_parabola():
    bowl = Bowl(5, condition=10)
    found = descend(bowl, np.zeros(5), lambda gradient: 4 * bowl.newton(gradient), 3, unlimited)
    np.testing.assert_allclose(bowl.asked[1], 4 * bowl.bottom)
    np.testing.assert_allclose(found, bowl.bottom)


def test_its_memory_learns_the_curvature_that_the_preconditioner_lacks():
    """Steepest descent with the best fixed step would leave (99/101)^60 of the error, which is 0.3."""
    bowl = Bowl(8, condition=100)
    np.testing.assert_allclose(descend(bowl, np.zeros(8), unchanged, 60, unlimited), bowl.bottom, atol=1e-5)


def test_it_follows_rosenbrocks_valley_to_its_end():
    found = descend(lambda x: (rosen(x), lambda: rosen_der(x)), np.array([-1.2, 1]), unchanged, 100, unlimited)
    np.testing.assert_allclose(found, [1, 1], atol=1e-5)


@pytest.mark.parametrize("evaluations", [1, 2, 3, 8])
def test_it_keeps_to_its_budget_and_returns_the_best_point_that_it_saw(evaluations):
    bowl = Bowl(8, condition=1000)
    found = descend(bowl, np.zeros(8), unchanged, evaluations, unlimited)
    assert len(bowl.asked) == evaluations
    assert bowl.height(found) == min(map(bowl.height, bowl.asked))


def test_only_the_parts_of_a_step_that_are_past_the_limit_are_shortened():
    bowl = Bowl(6, condition=1)
    found = descend(bowl, np.zeros(6), unchanged, 2, lambda step: np.abs(step) / 0.5)
    assert np.abs(bowl.bottom).min() < 0.5 < np.abs(bowl.bottom).max()
    np.testing.assert_allclose(found, np.clip(bowl.bottom, -0.5, 0.5))
