"""Gaussian likelihoods of errors that grow with the flow and persist in time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xhydropost.calibration.objectives import (
    Direction,
    Gauge,
    Objective,
    Scorer,
    box_cox_warp,
    require_box_cox,
)
from xhydropost.calibration.sums import Warp, innovations
from xhydropost.models.base import Parameter, Values
from xhydropost.verification.transforms import OFFSET, POWER

_PHI = "lag-one correlation of the errors"
_STATIONARY = (-0.9999, 0.9999)


def _log_density(
    simulated: np.ndarray, gauge: Gauge, warp: Warp, observed: np.ndarray, *error: np.ndarray
) -> np.ndarray:
    """Give the AR(1) density of transformed flows, given each lane's ``floor, slope, phi``."""
    squares, log_scales = innovations(simulated, gauge.rows, warp, observed, np.array(error))
    # After a gap an error has the stationary variance, so no correlation spans the gap.
    fresh = 1 + np.count_nonzero(np.diff(gauge.rows) > 1)
    constant = observed.size * np.log(2 * np.pi) - fresh * np.log1p(-(error[-1] ** 2))
    return -0.5 * (squares + constant) - log_scales


@dataclass(frozen=True, kw_only=True)
class BoxCoxAR1(Objective):
    """The log-likelihood of AR(1) errors in Box-Cox flows (McInerney and others, 2018, eq. 2).

    With ``η = Z(observed) - Z(simulated)``, each ``η[t] - error_phi * η[t - 1]`` is normal with
    standard deviation ``error_sigma``. Both are calibrated with the model.

    Parameters
    ----------
    power
        The Box-Cox λ.
    offset
        Added to both flows first, as a share of the mean observed flow.
    """

    name = "boxcox-ar1"
    direction: ClassVar[Direction] = "higher"
    is_likelihood = True
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "error_sigma": Parameter(
            1e-5, 1e4, "1", "spread of the Box-Cox error's innovations", "log"
        ),
        "error_phi": Parameter(-0.5, 0.999, "1", _PHI, limits=_STATIONARY),
    }
    power: float = POWER
    offset: float = OFFSET

    def __post_init__(self) -> None:
        require_box_cox(self.power, self.offset)

    def bind(self, gauge: Gauge) -> Scorer:
        """Include the transform's Jacobian, which is left out where it is infinite."""
        warp = box_cox_warp(gauge, self.power, self.offset)
        observed, shifted = warp.of(gauge.observed), gauge.observed + warp.shift
        jacobian = (self.power - 1) * np.log(shifted[shifted > 0]).sum()

        def score(simulated: np.ndarray, p: Values) -> np.ndarray:
            error = p["error_sigma"], np.zeros_like(p["error_phi"]), p["error_phi"]
            return jacobian + _log_density(simulated, gauge, warp, observed, *error)

        return score

    def squares(self, gauge: Gauge) -> tuple[Warp, bool]:
        """Start from least squares on the same transform."""
        return box_cox_warp(gauge, self.power, self.offset), False


@dataclass(frozen=True, kw_only=True)
class WLS(Objective):
    """The weighted-least-squares log-likelihood that Woldemeskel and others (2018) calibrate with.

    Errors are normal, with standard deviation ``error_floor * mean(observed) + error_slope *
    simulated``. They are independent unless ``error_phi`` is given bounds.
    """

    name = "wls"
    direction: ClassVar[Direction] = "higher"
    is_likelihood = True
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "error_floor": Parameter(1e-5, 10, "1", "error spread at zero flow, over mean flow", "log"),
        "error_slope": Parameter(0, 3, "1", "growth of the error spread with flow"),
        "error_phi": Parameter(0, 0, "1", _PHI, limits=_STATIONARY),
    }

    def bind(self, gauge: Gauge) -> Scorer:
        """Standardise the errors of the plain flows."""
        mean, plain = gauge.observed.mean(), Warp(1.0, plain=True)

        def score(simulated: np.ndarray, p: Values) -> np.ndarray:
            error = p["error_floor"] * mean, p["error_slope"], p["error_phi"]
            return _log_density(simulated, gauge, plain, gauge.observed, *error)

        return score
