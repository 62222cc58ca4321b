"""What a model must provide, and the tables of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from xhydropost.core.conventions import DAY, describe
from xhydropost.core.errors import InputError
from xhydropost.core.methods import Method, Registry

# Parameter values by name, each with one number per lane.
Values = Mapping[str, np.ndarray]
# The units and description of each output, by name.
Outputs = Mapping[str, tuple[str, str]]

ANY = (-math.inf, math.inf)
SHARE = (0.0, 1.0)


@dataclass(frozen=True)
class Parameter:
    """A parameter's range of search, and what it means.

    Attributes
    ----------
    low, high
        The default bounds. If they are equal, it is calibrated only when the user gives bounds.
    scale
        The scale on which it is searched and sampled. A ``"log"`` parameter must be positive.
    limits
        The values beyond which the equations make no sense.
    """

    low: float
    high: float
    units: str
    description: str
    scale: Literal["linear", "log", "asinh"] = "linear"
    limits: tuple[float, float] = (0.0, math.inf)

    def check(self, name: str, values: Any) -> None:
        """Refuse values outside the limits. NaN stands for a catchment that has no fit."""
        values = np.asarray(values, float)
        low, high = self.limits
        wrong = (values < low) | (values > high) | np.isinf(values)
        if self.scale == "log":
            wrong |= values <= 0
        if wrong.any():
            least = "above 0" if self.scale == "log" and low == 0 else f"at least {low:g}"
            needs = (
                ["finite"] + [least] * (low > -math.inf) + [f"at most {high:g}"] * (high < math.inf)
            )
            raise InputError(
                f"{name} ({self.description}) must be {' and '.join(needs)}, not "
                f"{values[wrong].flat[0]:g}."
            )


@dataclass(frozen=True, kw_only=True)
class Model(Method, ABC):
    """A stage that turns water coming in into water going out, for many lanes at once.

    Its outputs are the outflow, then its ``stores``, then its ``fluxes``. Its state is its stores
    and, if it has a `memory`, the last values of its first flux. So the state at any time can be
    read from the outputs, and a kernel never has to save one.
    """

    # From "precip" (or the outflow of the snow model), "temp", "pet" and `forcing.CALENDAR`.
    inputs: ClassVar[tuple[str, ...]] = ("precip", "pet")

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name."""

    @property
    @abstractmethod
    def stores(self) -> Outputs:
        """What is carried from step to step, as it is at the end of each."""

    @property
    @abstractmethod
    def fluxes(self) -> Outputs:
        """The other outputs."""

    @abstractmethod
    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Give the rows that the kernel reads, for a step of ``days``."""

    @abstractmethod
    def run(self, *args: Any, **kwargs: Any) -> None:
        """Take ``(coefficients, state, out, *inputs)``, and fill ``out``.

        It has a row per step, for the outflow alone or for each output in turn, and a column per
        lane. Each of the other arrays has as many columns, or one that serves all lanes.
        """

    def start(self, p: Values) -> Values:
        """Give the stores that do not start empty."""
        return {}

    def memory(self, p: Mapping[str, Any], days: float) -> int:
        """Count the past steps that the largest of these parameters needs."""
        return 0

    def suited_to(self, record: xr.Dataset) -> "Model":
        """Settle any option of a snow model whose default depends on the calibration record."""
        return self

    def constants(self, record: xr.Dataset, forcing: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Read from the calibration record the parameters that describe the place."""
        return {}

    def require_step(self, step: np.timedelta64) -> None:
        """Refuse a time step that the equations were not made for."""
        if step > DAY:
            raise InputError(
                f"{self.name!r} runs at steps of up to a day, but the record has a step of "
                f"{describe(step)}. Run it on daily data, and sum the result."
            )


def ordinates(curve: np.ndarray) -> np.ndarray:
    """Turn a cumulative response, sampled at the ends of steps 1, 2, ..., into weights."""
    weights = curve.copy()
    weights[1:] -= curve[:-1]
    return weights


MODELS: Registry[Model] = Registry(
    "model",
    Model,
    {
        "gr4j": "xhydropost.models.gr4:GR4J",
        "gr4h": "xhydropost.models.gr4:GR4H",
        "hymod": "xhydropost.models.hymod:HYMOD",
        "hbv": "xhydropost.models.hbv:HBV",
        "sac-sma": "xhydropost.models.sac_sma:SacSMA",
    },
)

SNOW_MODELS: Registry[Model] = Registry(
    "snow model",
    Model,
    {
        "degree-day": "xhydropost.models.degree_day:DegreeDay",
        "cemaneige": "xhydropost.models.cemaneige:CemaNeige",
        "snow17": "xhydropost.models.snow17:Snow17",
    },
)
