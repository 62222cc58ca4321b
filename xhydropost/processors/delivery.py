"""The one place where a predictive mixture becomes members, quantiles or probabilities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core import adapter, pairing, units
from xhydropost.core.labels import match
from xhydropost.core.thresholds import as_probabilities, as_thresholds
from xhydropost.processors.base import Request
from xhydropost.processors.mixture import Mixture
from xhydropost.processors.reorder import PATTERNS, reorder, template

DEFAULT_MEMBERS = 200
# Members are quantiles at (m - ½) / M, to about a hundredth of the narrowest component's scale.
_MEMBER_TOLERANCE = 0.15
# Of raw flow. A method's working arrays are many times its size.
_VALUES_AT_ONCE = 2**18

Predict = Callable[..., Mixture]


def deliver(
    predict: Predict,
    raw: xr.DataArray,
    inputs: Mapping[str, adapter.Input],
    request: Request,
    *,
    patterns: xr.DataArray | None = None,
    like: xr.DataArray | None = None,
    step: units.Step = None,
) -> xr.Dataset:
    """Run ``predict`` for each catchment and block of issues, and give what was requested.

    Parameters
    ----------
    predict
        Takes ``flow``, which is ``raw`` on (time, lead, member), and ``inputs`` by name.
    raw
        The forecast or simulation, in the units that the mixture is in.
    inputs
        Further inputs for the adapter. Their ``time`` arrives in the same pieces as ``raw``'s.
    request
        What the user asked for.
    patterns
        Past errors on ``pattern`` and ``lead``, from `reorder.error_patterns`. Without them, tied
        members keep one order through all leads.
    like, step
        The record whose units the result, and plain thresholds, are in; and its time step.
    """
    like = raw if like is None else match(like, raw, "record")
    cases = ("time", "lead") if "lead" in raw.dims else ("time",)
    given = {"flow": (raw, ("time", "lead", "member")), **inputs}
    attrs = {"units": raw.attrs["units"]} if "units" in raw.attrs else {}
    if request.thresholds is not None:
        dim, name, attrs = "threshold", "probability", {"units": "1"}
        limits = as_thresholds(request.thresholds, like)
        given["levels"] = (units.convert_like(limits, raw, step=step), [dim])
        coords = {dim: limits[dim].variable}
    elif request.quantiles is not None:
        dim, name = "quantile", str(raw.name)
        coords = {dim: xr.Variable(dim, as_probabilities("quantiles", request.quantiles))}
        given["levels"] = (xr.DataArray(coords[dim]), [dim])
    else:
        dim, name, size = "member", str(raw.name), request.members or DEFAULT_MEMBERS
        coords = {dim: xr.Variable(dim, np.arange(size))}
        if patterns is None:
            patterns = xr.DataArray(np.arange(float(PATTERNS)), dims="pattern")
        given["levels"] = (xr.DataArray((np.arange(size) + 0.5) / size, dims="rank"), ["rank"])
        given["patterns"] = (patterns, ["pattern", "lead"])
        given["issue_keys"] = (
            adapter.shared_keys(raw.time, (request.seed, "member order")),
            ["time"],
        )

    timed = tuple(key for key, (_, axes) in given.items() if "time" in axes)
    result = adapter.run(
        _Delivery(predict, dim, name, "lead" in cases, timed),
        given,
        {name: adapter.Out((*cases, dim), attrs=attrs | pairing.combination_attrs(raw))},
        split=["time"],
        coords=coords,
    )
    if request.thresholds is not None:
        return result.assign_coords(threshold_value=limits.variable)
    return units.convert_like(result[name], like, step=step).to_dataset()


@dataclass(frozen=True)
class _Delivery:
    """The kernel of `deliver`."""

    predict: Predict
    dim: str
    name: str
    has_leads: bool
    timed: tuple[str, ...]  # the inputs whose first axis is time

    def __call__(self, **arrays: np.ndarray) -> dict[str, np.ndarray]:
        flow = arrays["flow"]
        values = np.empty((*flow.shape[:2], arrays["levels"].size))
        length = max(_VALUES_AT_ONCE // flow[0].size, 1)
        for start in range(0, len(flow), length):
            issues = slice(start, start + length)
            piece = {name: arrays[name][issues] for name in self.timed if len(arrays[name]) > 1}
            values[issues] = self._piece(**{**arrays, **piece})
        return {self.name: values if self.has_leads else values[:, 0]}

    def _piece(
        self,
        flow: np.ndarray,
        levels: np.ndarray,
        patterns: np.ndarray | None = None,
        issue_keys: np.ndarray | None = None,
        **inputs: Any,
    ) -> np.ndarray:
        mixture = self.predict(flow=flow, **inputs)
        if self.dim == "threshold":
            return mixture.exceedance(levels)
        if patterns is None or issue_keys is None:
            return mixture.quantiles(levels)
        patterns = np.broadcast_to(patterns, (len(patterns), flow.shape[1]))
        sample = mixture.quantiles(levels, _MEMBER_TOLERANCE)
        guide = template(mixture, flow, levels.size, patterns, issue_keys)
        return reorder(sample, guide, patterns, issue_keys)
