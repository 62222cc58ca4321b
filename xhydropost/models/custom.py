"""A user's own model, written as a plain Python or numba function."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from dask.base import tokenize

from xhydropost.core.errors import InputError, require_choice, warn
from xhydropost.models.base import ANY, Model, Outputs, Parameter, Values

# A saved fit holds no code. It finds its function again among the models defined in this process.
_DEFINED: dict[tuple[str, str], "CustomModel"] = {}
_TRIAL_STEPS = 120


@dataclass(frozen=True)
class CustomModel(Model):
    """Your own runoff or snow model, for `calibrate`, `simulate` and `forecast`.

    A saved fit keeps the function's name, not its code: build the same `CustomModel` again before
    using a reopened fit.

    Parameters
    ----------
    function
        ``function(parameters, state, *forcing)`` on 1-D arrays, in the orders given below. It
        returns the outflow at each step in mm, and leaves in ``state`` the stores after the last.
    bounds
        ``(low, high)`` for each parameter, by name.
    states
        The starting value of each store, by name. They must hold all that the model remembers.
    forcing
        What it takes, from ``"precip"``, ``"pet"`` (mm per step), ``"temp"`` (°C) and
        ``"day_of_year"``.
    """

    name = "custom"
    fluxes: ClassVar[Outputs] = {}
    function: Callable[..., np.ndarray]
    bounds: Mapping[str, tuple[float, float]]
    _: KW_ONLY
    states: Mapping[str, float] = field(default_factory=dict)
    forcing: Sequence[str] = ("precip", "pet")

    def __post_init__(self) -> None:
        for name in self.forcing:
            require_choice("forcing", name, ("precip", "pet", "temp", "day_of_year"))
        if not callable(self.function) or "precip" not in self.forcing or not self.bounds:
            raise InputError("A model is a function that takes 'precip' and one parameter or more.")
        for name, pair in self.bounds.items():
            if np.shape(pair) != (2,) or not -np.inf < pair[0] <= pair[1] < np.inf:
                raise InputError(f"The bounds of {name} must be finite (low, high), not {pair!r}.")
        object.__setattr__(self, "inputs", tuple(self.forcing))
        self._require_restart()
        _DEFINED.pop(self._key, None)  # so that the latest definition comes last
        _DEFINED[self._key] = self

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        """One for each pair of bounds."""
        return {n: Parameter(*pair, "1", n, limits=ANY) for n, pair in self.bounds.items()}

    @cached_property
    def stores(self) -> Outputs:
        """One for each state."""
        return {name: ("1", name) for name in self.states}

    def coefficients(self, p: Values, days: float) -> Sequence[np.ndarray]:
        """Give the parameters as they are."""
        return [p[name] for name in self.bounds]

    def start(self, p: Values) -> Values:
        """Start where the user said."""
        return {name: np.array(float(value)) for name, value in self.states.items()}

    def run(self, c: np.ndarray, state: np.ndarray, out: np.ndarray, *inputs: np.ndarray) -> None:
        """Call the function for each lane, and for each step too if the stores are wanted."""
        steps = len(inputs[0])
        columns = [array.T.copy() for array in (c, state, *inputs)]
        previous: list[np.ndarray] = []
        for lane in range(out.shape[1]):
            given = [array[min(lane, len(array) - 1)] for array in columns]
            if previous and all(map(np.array_equal, given, previous)):  # as the padding is
                out[:, lane] = out[:, lane - 1]
                continue
            previous = given
            p, now, *series = (array.copy() for array in given)
            if len(out) == steps:
                out[:, lane] = self._call(p, now, series)
                continue
            for t in range(steps):
                out[t, lane] = self._call(p.copy(), now, [a[t : t + 1] for a in series])[0]
                out[steps + t :: steps, lane] = now

    def options(self) -> str:
        """Name the function, with a fingerprint of its definition."""
        return json.dumps(dict(zip(("function", "fingerprint"), self._key, strict=True)))

    @cached_property
    def _key(self) -> tuple[str, str]:
        function = getattr(self.function, "py_func", self.function)
        try:
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            source: Any = inspect.getsource(function), function.__defaults__, cells
        except (AttributeError, OSError, TypeError, ValueError):  # it has no source file
            source = function
        text = tokenize(source, list(self.bounds), list(self.states.items()), tuple(self.forcing))
        return getattr(function, "__name__", type(function).__name__), text[:16]

    def _call(self, p: np.ndarray, state: np.ndarray, series: Sequence[np.ndarray]) -> np.ndarray:
        flow = np.asarray(self.function(p, state, *series), float)
        if flow.shape != series[0].shape:
            raise InputError(
                f"{self._key[0]} must return one value for each of the {len(series[0])} steps, but "
                f"gave an array of shape {flow.shape}."
            )
        return flow

    def _require_restart(self) -> None:
        """Refuse a function with a memory outside ``state``, whose forecasts would be wrong."""
        step = np.arange(float(_TRIAL_STEPS))
        trial = {"precip": 30 * np.maximum(np.sin(step), 0), "pet": 2 + np.cos(step)}
        trial |= {"temp": step / 4 - 10, "day_of_year": step + 1}
        p = np.mean(list(self.bounds.values()), axis=1)

        def flows(pieces: int) -> np.ndarray:
            state = np.array(list(self.states.values()), float)
            parts = np.split(np.arange(_TRIAL_STEPS), pieces)
            return np.concatenate(
                [
                    self._call(p.copy(), state, [trial[n][part] for n in self.forcing])
                    for part in parts
                ]
            )

        if not np.allclose(flows(1), flows(_TRIAL_STEPS), rtol=1e-9, atol=1e-12, equal_nan=True):
            raise InputError(
                f"{self._key[0]} gives other flows when run step by step than in one call, so it "
                "cannot be restarted. Name every store in `states`, read them from `state` at the "
                "start, and write them back at the end, as in `state[0] = level`."
            )


def defined(function: str, fingerprint: str) -> CustomModel:
    """Find again the model that a fit was made with."""
    if (function, fingerprint) in _DEFINED:
        return _DEFINED[function, fingerprint]
    if namesakes := [model for (name, _), model in _DEFINED.items() if name == function]:
        warn(f"The definition of {function!r} has changed since the fit. The new one is used.")
        return namesakes[-1]
    raise InputError(
        f"A fit holds no code, so your own model has to be defined first: "
        f"`xp.CustomModel({function}, bounds, states=...)`."
    )
