"""Snow, runoff and routing joined into one model, on plain arrays.

Parameters lie over (node, parameter, lane), states over (node, row, lane) and series over
(node, step, lane). A single lane of parameters, states or forcing serves all the others' lanes.
Fewer states than lanes each serve an equal run of them.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from xhydropost.core.conventions import DAY, LAGS
from xhydropost.core.errors import InputError, listing
from xhydropost.models.base import Model, Parameter
from xhydropost.models.lanes import WIDTH, padded, table
from xhydropost.models.muskingum import Muskingum
from xhydropost.models.network import OUTLET, Network

Series = Mapping[str, np.ndarray]

# Each stage goes by the name of its outflow.
_SNOW, _RUNOFF, _REACH = "liquid_water", "runoff", "reach_outflow"
_OUTFLOWS = {
    _SNOW: "rain and melt leaving the snowpack",
    _RUNOFF: "runoff of the catchment's own area",
    _REACH: "water leaving the reach below",
}
# What fits and simulations already call something.
_RESERVED = ("discharge", "precip", "state", "score", "weight", "status", "runs", "pairs", "area")
_STEPS_AT_ONCE = 1024  # when every output is kept, so that they stay in the processor's cache


@dataclass(frozen=True)
class Chain:
    """A runoff model, behind a snow model or none, in each node of a network.

    ``ceilings`` holds the largest value of each parameter that states must have room for.
    """

    runoff: Model
    snow: Model | None
    step: np.timedelta64
    network: Network = field(default_factory=Network)
    ceilings: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for model in self.stages.values():
            model.require_step(self.step)
        names = Counter([*_RESERVED, *self.stages])
        for model in self.stages.values():
            names.update([*model.parameters, *model.stores, *model.fluxes])
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"The name {listing(twice)} is used twice in this model. Rename one.")

    @cached_property
    def stages(self) -> dict[str, Model]:
        """The models that water passes through, in order."""
        reach = Muskingum() if self.network.labels else None
        stages = {_SNOW: self.snow, _RUNOFF: self.runoff, _REACH: reach}
        return {name: model for name, model in stages.items() if model is not None}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters of all stages."""
        return {name: p for model in self.stages.values() for name, p in model.parameters.items()}

    @cached_property
    def outputs(self) -> dict[str, tuple[str, str]]:
        """The units and description of everything that a run can give beside discharge."""
        outputs = {name: ("mm", _OUTFLOWS[name]) for name in self.stages}
        for model in self.stages.values():
            outputs |= {**model.stores, **model.fluxes}
        return outputs

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The forcing that a run needs."""
        return tuple(dict.fromkeys(n for model in self.stages.values() for n in model.inputs))

    @cached_property
    def days(self) -> float:
        """The step, in days."""
        return float(self.step / DAY)

    @cached_property
    def memory(self) -> dict[str, int]:
        """How many past steps each stage's state has room for."""
        top = {
            name: max(p.high, self.ceilings.get(name, p.high))
            for name, p in self.parameters.items()
        }
        return {name: model.memory(top, self.days) for name, model in self.stages.items()}

    @cached_property
    def layout(self) -> dict[str, slice]:
        """The rows of a state that hold each output's last values, the latest first."""
        lengths = {"discharge": LAGS}
        for name, model in self.stages.items():
            lengths |= dict.fromkeys(model.stores, 1)
            if self.memory[name]:
                lengths[next(iter(model.fluxes))] = self.memory[name]
        return _stacked(lengths)

    @cached_property
    def first_rows(self) -> dict[str, int]:
        """Where in a state each stage's rows begin."""
        lengths = {name: len(m.stores) + self.memory[name] for name, m in self.stages.items()}
        return {name: rows.start for name, rows in _stacked({"": LAGS, **lengths}).items()}

    @cached_property
    def rows(self) -> list[str]:
        """A label for each row of a state."""
        return [
            name if rows.stop - rows.start == 1 else f"{name}[{lag}]"
            for name, rows in self.layout.items()
            for lag in range(rows.stop - rows.start)
        ]

    def prepare(self, parameters: np.ndarray) -> "Batch":
        """Get ready to run these parameter sets."""
        named = [dict(zip(self.parameters, node, strict=True)) for node in parameters]
        start = np.zeros((len(named), len(self.rows), parameters.shape[-1]))
        start[:, self.layout["discharge"]] = np.nan
        coefficients, rows = {}, {}
        for name, model in self.stages.items():
            memory = max(model.memory(p, self.days) for p in named)
            if memory > self.memory[name]:
                raise InputError(
                    f"A delay of the {model.name!r} model is beyond the fit's `upper_bound`. "
                    "Load the fit first, or give the value to `calibrate(fixed=...)`."
                )
            first = self.first_rows[name]
            rows[name] = slice(first, first + len(model.stores) + memory)
            coefficients[name] = [_as_rows(model.coefficients(p, self.days)) for p in named]
            for node, p in enumerate(named):
                for store, value in model.start(p).items():
                    start[node, self.layout[store]] = value
        return Batch(self, coefficients, start, rows)


@dataclass(frozen=True)
class Batch:
    """Parameter sets ready to run, with the state that they start from by default."""

    chain: Chain
    coefficients: Mapping[str, list[np.ndarray]]
    start: np.ndarray
    rows: Mapping[str, slice]  # of a state: those that each stage reads with these sets

    def take(self, lanes: np.ndarray) -> "Batch":
        """Give each of some new lanes one of the sets."""
        if self.start.shape[-1] == 1:
            return self
        taken = {name: [c[:, lanes] for c in nodes] for name, nodes in self.coefficients.items()}
        return replace(self, coefficients=taken, start=self.start[..., lanes])

    def run(self, state: np.ndarray, forcing: Series, everything: bool = False) -> Series:
        """Give ``discharge``, or every output too, with the lanes padded to whole vectors."""
        chain, network = self.chain, self.chain.network
        lanes = max(array.shape[-1] for array in (self.start, state, *forcing.values()))
        shape = (forcing["precip"].shape[1], -(-lanes // WIDTH) * WIDTH)
        series: dict[str, np.ndarray] = {}
        water = forcing["precip"]
        for name, model in chain.stages.items():
            names = [name, *model.stores, *model.fluxes] if everything else [name]
            out = np.empty((network.size, len(names), *shape))
            series |= dict(zip(names, out.swapaxes(0, 1), strict=True))
            if name == _REACH:  # from here on, a depth is spread over all that drains to a node
                water = water * (network.local_area / network.area)[:, None, None]
            for node, below in enumerate(network.below):
                inputs = [(water if n == "precip" else forcing[n])[node] for n in model.inputs]
                c, own = self.coefficients[name][node], state[node, self.rows[name]]
                if 1 < own.shape[1] < lanes:
                    own = own.repeat(lanes // own.shape[1], axis=1)
                model.run(
                    _for_kernel(c),
                    _for_kernel(own),
                    out[node].reshape(-1, shape[1]),
                    *map(_for_kernel, inputs),
                )
                if name == _REACH and below != OUTLET:
                    water[below] += out[node, 0] * (network.area[node] / network.area[below])
            if name != _REACH:
                water = series[name]
        return {**series, "discharge": water}

    def stretches(
        self, state: np.ndarray, forcing: Series
    ) -> Iterator[tuple[int, np.ndarray, Series]]:
        """Run in pieces, and give each one's first step, its first state and all its outputs."""
        lanes = max(state.shape[-1], self.start.shape[-1])
        state = np.broadcast_to(state, (*state.shape[:2], lanes))
        for first in range(0, forcing["precip"].shape[1], _STEPS_AT_ONCE):
            piece = {name: a[:, first : first + _STEPS_AT_ONCE] for name, a in forcing.items()}
            series = {name: a[..., :lanes] for name, a in self.run(state, piece, True).items()}
            yield first, state, series
            state = self.states(state, series, np.array([piece["precip"].shape[1]]))[:, 0]

    def states(self, state: np.ndarray, series: Series, steps: np.ndarray) -> np.ndarray:
        """Read the states after so many steps of a run, over (node, steps, row, lane)."""
        parts = []
        for name, rows in self.chain.layout.items():
            length = rows.stop - rows.start
            past = np.concatenate([state[:, rows][:, ::-1], series[name]], axis=1)
            parts.append(past[:, steps[:, None] + np.arange(length - 1, -1, -1)])
        return np.concatenate(parts, axis=2)


def _stacked(lengths: Mapping[str, int]) -> dict[str, slice]:
    ends = accumulate(lengths.values())
    return {name: slice(end - n, end) for (name, n), end in zip(lengths.items(), ends, strict=True)}


def _as_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([part if part.ndim == 2 else part[None] for part in parts])


def _for_kernel(array: np.ndarray) -> np.ndarray:
    """Leave a single lane single, as kernels spread it themselves."""
    return table(array) if array.shape[1] == 1 else padded(array)
