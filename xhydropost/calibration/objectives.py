"""What a calibration aims at: the interface, the efficiency criteria and a user's function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from xhydropost.calibration.sums import Warp, paired_means, products
from xhydropost.core.errors import InputError, require_choice, require_sample, warn
from xhydropost.core.methods import Method, Registry
from xhydropost.models.base import Parameter, Values
from xhydropost.verification.efficiency import CRITERIA, Moments, nse, rmse
from xhydropost.verification.transforms import OFFSET, POWER

Direction = Literal["higher", "lower"]


@dataclass(frozen=True)
class Gauge:
    """One series of observations, at the steps (``rows``) that are scored.

    ``extra`` has the same steps of whatever else the objective asked for.
    """

    rows: np.ndarray
    observed: np.ndarray
    extra: Mapping[str, np.ndarray]


def gauge_at(
    chosen: np.ndarray, observed: np.ndarray, extra: Mapping[str, np.ndarray], fewest: int
) -> Gauge:
    """Keep those of the chosen steps that have an observation, or give the series up."""
    scored = chosen & np.isfinite([observed, *extra.values()]).all(axis=0)
    if (negative := scored & (observed < 0)).any():
        warn(
            f"{negative.sum()} negative flows, down to {observed[negative].min():g}, are taken "
            "as missing."
        )
    rows = np.flatnonzero(scored & ~negative)
    require_sample(observed[rows], fewest)
    return Gauge(rows, observed[rows], {name: values[rows] for name, values in extra.items()})


# Takes simulations over (step, lane), in whole vectors of lanes, and the error model's parameters.
Scorer = Callable[[np.ndarray, Values], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Objective(Method, ABC):
    """A score of a simulation, and which way is better. Flows are in the record's unit."""

    # Parameters of an error model, which are calibrated beside the model's own.
    parameters: ClassVar[Mapping[str, Parameter]] = {}
    # The scores of several gauges are averaged, unless they are log-likelihoods, which add up.
    is_likelihood: ClassVar[bool] = False

    @property
    @abstractmethod
    def direction(self) -> Direction:
        """Which way is better."""

    @abstractmethod
    def bind(self, gauge: Gauge) -> Scorer:
        """Give the function that scores simulations against this gauge."""

    @property
    def label(self) -> str:
        """What a fit calls this objective."""
        return self.name

    def extra(self, record: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Fetch the series that are needed beside the observed discharge."""
        return {}

    def squares(self, gauge: Gauge) -> tuple[Warp, bool]:
        """Give a transform to start least squares with, and whether this objective is just that."""
        return _WARPS["sqrt"](gauge.observed.mean()), False


_WARPS: dict[str, Callable[[float], Warp]] = {
    "none": lambda mean: Warp(1.0, plain=True),
    "sqrt": lambda mean: Warp(0.5, plain=True),
    "squared": lambda mean: Warp(2.0, plain=True),
    "log": lambda mean: Warp(0.0, 1 / (OFFSET * mean), 1.0),
    "boxcox": lambda mean: Warp(POWER, 1 / (OFFSET * mean), 1.0),
}


def _moments(gauge: Gauge, warp: Warp) -> Callable[[np.ndarray], Moments]:
    observed = warp.of(gauge.observed)
    centre = observed.mean()
    o = observed - centre
    mean, square = o.mean(), (o * o).mean()

    def of(simulated: np.ndarray) -> Moments:
        s, ss, so, squared_error = paired_means(simulated, gauge.rows, warp, centre, o)
        return Moments(centre, s, mean, ss, square, so, squared_error)

    return of


@dataclass(frozen=True)
class Efficiency(Objective):
    """One of the criteria that `verify` has for a single series, such as ``"kge_sqrt"``."""

    name = "efficiency"
    criterion: str = "nse"

    def __post_init__(self) -> None:
        require_choice("criterion", self.criterion, CRITERIA)

    @property
    def direction(self) -> Direction:
        """Which way is better."""
        return CRITERIA[self.criterion].direction

    @property
    def label(self) -> str:
        """The criterion's name."""
        return self.criterion

    def bind(self, gauge: Gauge) -> Scorer:
        """Feed the criterion's formula with moments from the kernel."""
        criterion, mean = CRITERIA[self.criterion], gauge.observed.mean()
        moments = {name: _moments(gauge, _WARPS[name](mean)) for name in criterion.transforms}
        return lambda simulated, _: criterion({n: of(simulated) for n, of in moments.items()})

    def squares(self, gauge: Gauge) -> tuple[Warp, bool]:
        """NSE and RMSE are sums of squares."""
        criterion = CRITERIA[self.criterion]
        warp = _WARPS[criterion.transforms[0]](gauge.observed.mean())
        return warp, criterion.formula in (nse, rmse)


@dataclass(frozen=True, kw_only=True)
class BoxCoxRMSE(Objective):
    """Least squares on Box-Cox flows: stage 1 of LS-MoM (McInerney and others, 2018, eq. 10).

    Parameters
    ----------
    power
        The Box-Cox λ. Zero is the logarithm, 0.5 the square root and 1 the plain flow.
    offset
        Added to both flows first, as a share of the mean observed flow.
    """

    name = "boxcox-rmse"
    direction: ClassVar[Direction] = "lower"
    power: float = POWER
    offset: float = 0.0

    def __post_init__(self) -> None:
        require_box_cox(self.power, self.offset)

    def bind(self, gauge: Gauge) -> Scorer:
        """Give the root mean squared difference of the transformed flows."""
        moments = _moments(gauge, box_cox_warp(gauge, self.power, self.offset))
        return lambda simulated, _: rmse(moments(simulated))

    def squares(self, gauge: Gauge) -> tuple[Warp, bool]:
        """Give the transform whose squared errors are the objective."""
        return box_cox_warp(gauge, self.power, self.offset), True


def require_box_cox(power: float, offset: float) -> None:
    """Refuse a transform that is not finite and increasing."""
    if not (-1 <= power <= 2 and 0 <= offset < np.inf):
        raise InputError(
            f"Box-Cox needs a power from -1 to 2 and an offset of 0 or more, not {power} "
            f"and {offset}."
        )


def box_cox_warp(gauge: Gauge, power: float, offset: float) -> Warp:
    """Give the Box-Cox transform whose offset is relative to the gauge's mean."""
    if offset == 0 and power <= 0 and (gauge.observed == 0).any():
        raise InputError(
            f"The record has zero flows, which a Box-Cox power of {power:g} cannot take "
            "without an offset. Give one, such as offset=0.1."
        )
    return Warp(float(power), 1.0, offset * gauge.observed.mean())


def bind_products(gauge: Gauge, warp: Warp) -> Callable[[np.ndarray, int, int], np.ndarray]:
    """Give `sums.products`, scaled so that squared errors sum to one less the NSE."""
    observed = warp.of(gauge.observed)
    spread = observed.var() * observed.size

    def of(simulated: np.ndarray, groups: int, size: int) -> np.ndarray:
        out = np.empty((groups, size, size))
        products(simulated, gauge.rows, warp, observed, out)
        return out / spread

    return of


@dataclass(frozen=True)
class Function(Objective):
    """A user's ``function(simulated, observed)`` of two 1-D arrays without gaps."""

    name = "function"
    function: Callable[[np.ndarray, np.ndarray], float]

    @property
    def label(self) -> str:
        """The function's name."""
        return getattr(self.function, "__name__", type(self.function).__name__)

    @cached_property
    def direction(self) -> Direction:
        """The function's ``direction`` attribute, or else the side that a perfect match is on."""
        if stated := getattr(self.function, "direction", None):
            require_choice("direction", stated, ("higher", "lower"))
            return stated
        observed = np.exp(np.sin(np.arange(730.0) / 9))
        try:
            good, bad = (
                float(
                    self.function(
                        observed * (1 + size * (1 + np.cos(np.arange(730.0)))), observed.copy()
                    )
                )
                for size in (0.001, 0.5)
            )
        except (ValueError, IndexError):  # it is tied to the length of the user's own record
            good = bad = np.nan
        if not abs(good - bad) > 0:
            raise InputError(
                f"Cannot tell whether {self.label!r} is to be maximised or minimised. Say so, "
                f"as in `{self.label}.direction = 'lower'`."
            )
        return "higher" if good > bad else "lower"

    def bind(self, gauge: Gauge) -> Scorer:
        """Call the function once for each lane."""
        return lambda simulated, _: np.array(
            [self.function(lane, gauge.observed.copy()) for lane in simulated[gauge.rows].T.copy()],
            float,
        )


OBJECTIVES: Registry[Objective] = Registry(
    "objective",
    Objective,
    {
        "boxcox-rmse": "xhydropost.calibration.objectives:BoxCoxRMSE",
        "boxcox-ar1": "xhydropost.calibration.likelihoods:BoxCoxAR1",
        "wls": "xhydropost.calibration.likelihoods:WLS",
        "dec": "xhydropost.calibration.acceptability:DEC",
        "glue": "xhydropost.calibration.acceptability:GLUE",
        "croke": "xhydropost.calibration.acceptability:Croke",
        "limits-of-acceptability": "xhydropost.calibration.acceptability:LimitsOfAcceptability",
    },
)


def as_objective(objective: Any) -> Objective:
    """Accept an objective, its name, the name of a criterion, or a function."""
    if callable(objective) and not isinstance(objective, type):
        return Function(objective)
    if isinstance(objective, str):
        require_choice("objective", objective, [*CRITERIA, *OBJECTIVES.paths])
        if objective in CRITERIA:
            return Efficiency(objective)
    return OBJECTIVES.resolve(objective)
