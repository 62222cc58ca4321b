"""Censored logistic regression of location and scale, by minimum CRPS."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from xhydropost.core.jit import inline, jit

LEAST_SCALE = 1e-4
_STEPS = 40
_LENGTHS = 0.5 ** np.arange(25)
_BLOCKS = 5
_STRENGTHS = np.array([1.0, 4.0, 16.0, 64.0])


@dataclass(frozen=True)
class Regression:
    """Cases in time order, and the terms, on (term, case), that location and scale are sums of.

    The first scale term is 1, and ``weights`` add up to 1. Half of ``penalty`` times each squared
    location coefficient is added to the weighted mean CRPS.
    """

    outcome: np.ndarray
    floor: np.ndarray
    location_terms: np.ndarray
    scale_terms: np.ndarray
    weights: np.ndarray
    penalty: np.ndarray

    def solve(
        self, start: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the coefficients of the location, and the non-negative ones of the scale.

        Takes Newton steps: the CRPS is convex in location and scale, censoring aside.
        """
        free = self.penalty.size
        ridge = np.concatenate([self.penalty, np.zeros(len(self.scale_terms))])
        theta = np.zeros(ridge.size) if start is None else np.concatenate(start)
        if start is None:
            theta[free] = self.weights @ np.abs(self.outcome)

        def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
            mean, slopes = self._crps(*self._predict(theta[:free], theta[free:]))
            return mean + ridge @ theta**2 / 2, slopes

        current, slopes = evaluate(theta)
        rows = np.empty((ridge.size, self.outcome.size))
        for _ in range(_STEPS):
            gradient = ridge * theta
            gradient[:free] += self.location_terms @ slopes[0]
            gradient[free:] += self.scale_terms @ slopes[1]
            np.multiply(self.location_terms, slopes[2], out=rows[:free])
            np.multiply(self.scale_terms, slopes[3], out=rows[free:])
            step = _bounded_step(_damped(rows @ rows.T, ridge), gradient, theta[free:])
            for length in _LENGTHS:
                trial, slopes = evaluate(theta + length * step)
                if trial < current:
                    break
            else:
                break
            theta, gain, current = theta + length * step, current - trial, trial
            if gain < 1e-6 * current and length == 1:
                break
        return theta[:free], np.maximum(theta[free:], 0)

    def solve_for_new_cases(self) -> tuple[np.ndarray, np.ndarray]:
        """Solve with an eye to cases not seen, by holding out each fifth of the period in turn.

        The penalty is raised if the held-out cases gain by it, and the scale is fitted to their
        errors, which are larger than those of the cases that the location was fitted to.
        """
        beta, gamma = self.solve()
        location, scale = self._predict(beta, gamma)
        held_out = self._held_out(beta, self._crps(location, scale)[1])
        best = int(np.argmin([self._crps(location, scale)[0] for location in held_out]))
        if best:
            stricter = replace(self, penalty=self.penalty * _STRENGTHS[best])
            beta, gamma = stricter.solve((beta, gamma))
        errors = replace(
            self,
            outcome=self.outcome - held_out[best],
            floor=self.floor - held_out[best],
            location_terms=self.location_terms[:0],
            penalty=self.penalty[:0],
        )
        return beta, errors.solve((beta[:0], gamma))[1]

    def _held_out(self, beta: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Predict each block, at each strength, after one Newton step on the other blocks."""
        blocks, by_block = (
            np.array_split(values, _BLOCKS, axis=1) for values in (self.location_terms, slopes)
        )
        rows = [terms * own[2] for terms, own in zip(blocks, by_block, strict=True)]
        hessians = np.array([each @ each.T for each in rows])
        gradients = np.array([terms @ own[0] for terms, own in zip(blocks, by_block, strict=True)])
        ridges = _STRENGTHS[:, None] * self.penalty
        steps = np.linalg.solve(
            _damped((hessians.sum(axis=0) - hessians)[:, None], ridges),
            ((gradients.sum(axis=0) - gradients)[:, None] + ridges * beta)[..., None],
        )[..., 0]
        return np.hstack([(beta - step) @ terms for step, terms in zip(steps, blocks, strict=True)])

    def _predict(self, beta: np.ndarray, gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return beta @ self.location_terms, gamma @ self.scale_terms + LEAST_SCALE

    def _crps(self, location: np.ndarray, scale: np.ndarray) -> tuple[float, np.ndarray]:
        return crps(self.outcome, self.floor, location, scale, self.weights)


@jit
def crps(
    outcome: np.ndarray,
    floor: np.ndarray,
    location: np.ndarray,
    scale: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Give the weighted CRPS of logistic distributions whose mass below ``floor`` lies at it.

    With it come four rows over the cases: the derivatives by location and by scale, and the
    vector whose outer product is taken as the Hessian in those two.
    """
    total, slopes = 0.0, np.empty((4, outcome.size))
    for i in range(outcome.size):
        y, low = (outcome[i] - location[i]) / scale[i], (floor[i] - location[i]) / scale[i]
        below, area = _cdf_and_integral(y)
        censored, low_area = _cdf_and_integral(low)
        standard = 2 * area - y - 1 - low_area + censored
        curvature = 2 * below * (1 - below) * (1.0 if y > low else 1 - below) / scale[i]
        total += weights[i] * scale[i] * standard
        slopes[0, i] = weights[i] * (1 - 2 * below + censored * censored)
        slopes[1, i] = weights[i] * (standard + y * (1 - 2 * below) + low * censored * censored)
        slopes[2, i] = math.sqrt(weights[i] * curvature)
        slopes[3, i] = slopes[2, i] * y
    return total, slopes


@inline
def _cdf_and_integral(x: float) -> tuple[float, float]:
    if x < -36:  # as most floors are
        return 0.0, 0.0
    tail = math.exp(-abs(x))
    return (1.0 if x > 0 else tail) / (1 + tail), max(x, 0.0) + math.log(1 + tail)


def _damped(hessian: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Add the ridge, and keep Hessians positive definite where terms are zero or collinear."""
    diagonal = hessian.diagonal(0, -2, -1) + ridge
    extra = ridge + 1e-8 * diagonal + 1e-12 * diagonal.max(axis=-1, keepdims=True) + 1e-30
    return hessian + extra[..., None] * np.eye(ridge.shape[-1])


def _bounded_step(hessian: np.ndarray, gradient: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    """Minimise a quadratic while the last coefficients, now ``bounded``, stay non-negative."""
    factor = np.linalg.cholesky(hessian).T
    # SciPy's `solve_triangular` spends longer on checks than on matrices this small.
    target = lapack.dtrtrs(factor, -gradient, trans=1)[0]
    # The factor is triangular, so its last rows involve the bounded coefficients alone.
    free = gradient.size - bounded.size
    corner = factor[free:, free:]
    last = optimize.nnls(corner, target[free:] + corner @ bounded, maxiter=1000)[0] - bounded
    target[free:] = corner @ last
    step = lapack.dtrtrs(factor, target)[0]
    step[free:] = last
    return step
