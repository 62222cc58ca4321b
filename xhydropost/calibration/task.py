"""The calibration of one catchment or network, on plain arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhydropost.calibration.objectives import Gauge, Objective, gauge_at
from xhydropost.calibration.problem import Found, Problem, Search, Space
from xhydropost.calibration.progress import Progress
from xhydropost.core import streams
from xhydropost.core.adapter import STATUS, Out
from xhydropost.core.errors import Hopeless, InputError, Status, warn
from xhydropost.models.base import Parameter
from xhydropost.models.fitted import place_of
from xhydropost.models.forcing import Forcing
from xhydropost.models.muskingum import Muskingum
from xhydropost.models.network import OUTLET
from xhydropost.models.sets import SETS

_FEWEST_PAIRS = 30
_AT_BOUND = 1e-3  # as a share of the range, on the scale of the search
EXTRA = "observed_"  # begins the kernel's names for what an objective needs beside discharge


@dataclass(frozen=True)
class Task:
    """Everything about a calibration that is the same for all catchments."""

    forcing: Forcing
    times: np.ndarray
    warmup: int
    objective: Objective
    search: Search
    progress: Progress

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Those of the model, then those of the error model."""
        return {**self.forcing.chain.parameters, **self.objective.parameters}

    def layout(self) -> tuple[dict[str, Out], dict[str, np.ndarray]]:
        """Give the outputs of `calibrate`, and the labels of their new dimensions."""
        node, count = self.forcing.chain.network.axis, self.search.count_sets()
        coords = {"parameter": np.array(list(self.parameters), object)}
        meaning = {"long_name": self.objective.label, "better": self.objective.direction}
        outputs = dict.fromkeys(self.parameters, Out([SETS, node]))
        outputs["score"] = Out([SETS, node], attrs=meaning)
        outputs["pairs"] = Out([node], np.int64, {"long_name": "observations scored"})
        outputs["runs"] = Out((), np.int64, {"long_name": "model runs"})
        if count is None:
            meaning = {"long_name": "parameter is at its lower (-1) or upper (1) bound"}
            outputs["at_bound"] = Out([node, "parameter"], np.int8, meaning)
        else:
            outputs["weight"], coords[SETS] = Out([SETS]), np.arange(count)
        for name, text in self.search.diagnostics.items():
            outputs[name] = Out([node, "parameter"], attrs={"long_name": text})
        return {**outputs, "status": STATUS}, coords

    def calibrate(self, **arrays: np.ndarray) -> dict[str, Any]:
        """Give parameters and scores over (set, node), and the rest over (node, parameter)."""
        with self.progress.search() as report:
            problem = self._problem(arrays, report)
            if problem.space.size:
                found = self.search.search(problem, streams.generator(arrays["keys"]))
            else:
                found = Found(np.empty((1, 0)))
        if found.doubt:
            warn(f"Calibrating {place_of(arrays)}: {found.doubt}")
        return self._results(problem, found)

    def _problem(
        self, arrays: Mapping[str, np.ndarray], report: Callable[[float, int], None]
    ) -> Problem:
        chain = self.forcing.chain
        weather, span, known = self.forcing.along_record(self.times, arrays)
        known[: self.warmup] = False
        gauges = self._gauges(arrays, span, known)
        steps = max(gauge.rows[-1] for gauge in gauges.values()) + 1
        weather = {name: values[:, :steps].copy() for name, values in weather.items()}
        factor = np.broadcast_to(1 / arrays["unit_in_mm"], chain.network.size)
        if np.isnan(factor).any():  # for want of an area
            raise Hopeless(Status.NO_DATA)
        for node, gauge in gauges.items():
            _check_balance(gauge.observed / factor[node], weather["precip"], place_of(arrays, node))
        return Problem(
            chain, self._space(arrays, gauges), weather, self.objective, gauges, factor, report
        )

    def _gauges(
        self, arrays: Mapping[str, np.ndarray], span: slice, known: np.ndarray
    ) -> dict[int, Gauge]:
        shape = (self.forcing.chain.network.size, self.times.size)
        names = ["periods", "discharge", *(name for name in arrays if name.startswith(EXTRA))]
        series = [np.broadcast_to(arrays[name], shape)[:, span] for name in names]
        gauges, reason = {}, Hopeless(Status.NO_DATA)
        for node, (chosen, observed, *others) in enumerate(zip(*series, strict=True)):
            extra = {n.removeprefix(EXTRA): a for n, a in zip(names[2:], others, strict=True)}
            try:
                gauges[node] = gauge_at(chosen & known, observed, extra, _FEWEST_PAIRS)
            except Hopeless as hopeless:
                reason = hopeless
        if not gauges:
            raise reason
        return gauges

    def _space(self, arrays: Mapping[str, np.ndarray], gauges: Mapping[int, Gauge]) -> Space:
        """Let an ungauged node share its parameters with the next gauge down."""
        network, parameters = self.forcing.chain.network, self.parameters
        shape = (network.size, len(parameters))
        lower, upper = (np.broadcast_to(arrays[end], shape).copy() for end in ("lower", "upper"))
        if np.isnan(lower + upper).any():
            raise Hopeless(Status.NO_DATA)
        owner = np.empty(shape, int)
        of_reach = np.array([name in Muskingum.parameters for name in parameters])
        for node, below in reversed(list(enumerate(network.below))):
            if below == OUTLET and node not in gauges:
                raise InputError(
                    f"The outlet {network.labels[node]!r} has too little discharge to calibrate "
                    "on. Leave out the sub-catchments that are below the last gauge."
                )
            owner[node] = np.where(of_reach | (node in gauges), node, owner[below])
            if below == OUTLET:
                upper[node, of_reach] = lower[node, of_reach]
        return Space(list(parameters.values()), lower, upper, owner)

    def _results(self, problem: Problem, found: Found) -> dict[str, Any]:
        space, nodes, runs = problem.space, list(problem.gauges), problem.runs
        score = np.full((len(found.points), len(space.lower)), np.nan)
        score[:, nodes] = problem.scores(found.points).T if found.scores is None else found.scores.T
        if not np.isfinite(score).any():
            raise Hopeless(Status.FAILED)
        pairs = np.zeros(len(space.lower), int)
        pairs[nodes] = [gauge.rows.size for gauge in problem.gauges.values()]
        values = space.values(found.points).transpose(1, 2, 0)
        results = {**dict(zip(self.parameters, values, strict=True)), "score": score}
        results |= {
            name: space.by_parameter(per_axis) for name, per_axis in found.diagnostics.items()
        }
        results |= {"pairs": pairs, "runs": runs, "weight": found.weight}
        if found.weight is None:
            best = space.by_parameter(found.points[0])
            results["at_bound"] = (best > 1 - _AT_BOUND).astype(int) - (best < _AT_BOUND)
        elif not found.weight.sum() > 0:
            results["status"] = Status.FAILED
        return results


def _check_balance(flow: np.ndarray, precip: np.ndarray, place: str) -> None:
    """Warn of flow that is out of all proportion to the rain, as a wrong unit or area makes it."""
    rain = precip.mean()
    if rain > 0 and not 1e-3 < (share := flow.mean() / rain) < 20:
        warn(
            f"The mean flow of {place} is {share:.2g} times its mean precipitation. Check the "
            "units of both, and that `area` is in km²."
        )
