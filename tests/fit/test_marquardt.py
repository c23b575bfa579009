"""The minimiser on its own. The problems and their minima are from Moré, Garbow and Hillstrom (1981)."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from mslinv._fit.marquardt import Stop, best_step, minimise


@dataclass(eq=False)
class Point:
    residuals: object
    x: np.ndarray

    @cached_property
    def cost(self):
        return float(np.sum(self.residuals(self.x) ** 2))

    @cached_property
    def jacobian(self):
        return np.transpose([self.residuals(self.x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(self.x))])

    @cached_property
    def quadratic(self):
        Q, R = np.linalg.qr(self.jacobian)
        projected, inverse = self.residuals(self.x) @ Q, np.linalg.inv(R)
        return SimpleNamespace(step=-inverse @ projected, gain=projected @ projected, inverse=inverse)

    @property
    def scales(self):
        return np.ones(len(self.x))

    def moved(self, step):
        with np.errstate(all="ignore"):
            point = Point(self.residuals, self.x + step)
            return point if point.cost < 1e100 else None


def helical_valley(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]])


def powell(x):
    return np.array([x[0] + 10 * x[1], 5**0.5 * (x[2] - x[3]), (x[1] - 2 * x[2]) ** 2, 10**0.5 * (x[0] - x[3]) ** 2])


def brown_and_dennis(x, t=np.arange(1, 21) / 5):  # noqa: B008
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


ELEVEN = np.arange(1, 11)
#: The residuals, the start and the least sum of squares.
PROBLEMS = {
    "Rosenbrock": (lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), [-1.2, 1], 0),
    "Powell, badly scaled": (lambda x: np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001]), [0, 1], 0),
    "Brown, badly scaled": (lambda x: np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]), [1, 1], 0),
    "Jennrich and Sampson": (lambda x: 2 + 2 * ELEVEN - np.exp(np.outer(ELEVEN, x)).sum(axis=1), [0.3, 0.4], 124.362),
    "helical valley": (helical_valley, [-1, 0, 0], 0),
    "Powell, singular": (powell, [3, -1, 0, 1], 0),
    "Brown and Dennis": (brown_and_dennis, [25, 5, -5, -1], 85822.2),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_published_minimum_is_reached_and_no_step_is_a_rise(name):
    residuals, start, least = PROBLEMS[name]
    point, radius, costs = Point(residuals, np.array(start, float)), np.inf, []
    for _ in range(300):
        costs.append(point.cost)
        point, stop, radius = minimise(point, 1e-16 + 1e-9 * least, 1, radius)
        if stop is not Stop.EXHAUSTED:
            break
    assert point.cost == pytest.approx(least, rel=1e-5, abs=1e-14)
    assert (np.diff(costs) <= 0).all()


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e9])
def test_a_narrow_curved_valley_takes_few_steps(weight):
    """The nearest point of the unit circle to (2, 0.5). Without corrections the steps would shrink with the valley."""
    target = np.array([2, 0.5])
    start = Point(lambda x: np.append(weight * (x @ x - 1), 10 * (x - 1.01 * target / np.hypot(*target))), np.eye(2)[1])
    point, stop, _ = minimise(start, 1e-4, 40)
    assert stop is Stop.CONVERGED and point.x == pytest.approx(target / np.hypot(*target), abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_damped_step_is_the_best_of_its_length_and_gains_what_it_promises(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((8, 4)) * np.logspace(0, 2, 4), rng.standard_normal(8)
    point = Point(lambda x: A @ x - b, np.zeros(4))
    radius = np.linalg.norm(point.quadratic.step) / 5
    step, promised = best_step(point, radius)
    within = {"type": "ineq", "fun": lambda x: step @ step - x @ x}
    best = minimize(lambda x: np.sum((A @ x - b) ** 2), 0 * step, constraints=within, tol=1e-14)
    assert radius <= np.linalg.norm(step) <= 1.1 * radius
    assert point.moved(step).cost == pytest.approx(best.fun, rel=1e-6) == pytest.approx(point.cost - promised)


def test_a_wrong_jacobian_stalls_where_it_started():
    start = Point(lambda x: x - 1, np.zeros(2))
    start.jacobian = -np.eye(2)
    assert minimise(start, 1e-6, 100)[:2] == (start, Stop.STALLED)
