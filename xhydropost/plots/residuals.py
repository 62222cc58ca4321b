"""Figures that show whether a simulation's residuals suit the LS-MoM error model."""

from collections.abc import Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from xhydropost.core.conventions import Data, as_dataset
from xhydropost.core.errors import InputError, choose, listing
from xhydropost.plots import layout
from xhydropost.processors import residuals as diagnostics
from xhydropost.processors.ls_mom import LSMoM

_BLUE, _ORANGE = layout.COLOURS[:2]
_BINS = 12


def residuals(
    data: Data,
    record: Data | None = None,
    fit: xr.Dataset | LSMoM | None = None,
    *,
    lags: int = 30,
    panels: str | Sequence[str] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    **selection: Any,
) -> Figure:
    """Draw standardised residuals against flow, their autocorrelation, and their normality.

    Where the error model holds, the residuals' 5, 50 and 95% lines are level, the innovations have
    no autocorrelation, and the normal probability plot is the diagonal.

    Parameters
    ----------
    data, record, fit, lags
        A simulation and the arguments of the `residuals` verb, or only that verb's result.
    panels
        Any of ``"flow"``, ``"autocorrelation"`` and ``"normality"``. The default is all three, or
        as many as there are axes.
    ax
        Where to draw: one axes for each panel.
    **selection
        The place to draw, as in ``catchment="upland-1"``.
    """
    axes = None if ax is None else list(np.ravel(cast(Any, ax)))
    names = [panels] if isinstance(panels, str) else panels or list(_PANELS)[: len(axes or _PANELS)]
    drawings = [choose("panel", name, _PANELS) for name in names]
    if axes is not None and len(axes) != len(names):
        raise InputError(f"There are {len(axes)} axes for the panels {listing(names)}.")
    found = _one_place(data, record, fit, lags, selection)
    if axes is None:
        size = (4.2 * len(names), 3.9)
        axes = list(
            plt.subplots(1, len(names), figsize=size, layout="constrained", squeeze=False)[1][0]
        )
        axes[0].figure.suptitle(layout.title(found))
    for draw, each in zip(drawings, axes, strict=True):
        draw(each, found)
        each.spines[["top", "right"]].set_visible(False)
        each.title.set_fontsize("medium")
        each.legend(frameon=False, fontsize="small")
    return cast(Figure, axes[0].figure)


def _one_place(
    data: Data, record: Data | None, fit: Any, lags: int, selection: dict[str, Any]
) -> xr.Dataset:
    found = layout.select(as_dataset(data, "simulation"), selection)
    if record is not None:
        found = diagnostics.residuals(found, record, fit, lags=lags)
    elif "innovation" not in found:
        raise InputError("Give the record too, or plot the result of `hydropost.residuals`.")
    if several := [dim for dim, size in found.phi.sizes.items() if size > 1]:
        raise InputError(
            f"Residuals are drawn for one place. Choose it with `{several[0]}=...`, from "
            f"{listing(found[several[0]].values)}."
        )
    found = found.squeeze(found.phi.dims).compute()
    if not np.isfinite(found.residual).any():
        raise InputError("There are no residuals to draw: the error model could not be fitted.")
    return found


def _against_flow(ax: Axes, found: xr.Dataset) -> None:
    known = np.isfinite(found.residual.values)
    flow, residual = found.simulated.values[known], found.residual.values[known]
    ax.plot(flow, residual, ".", color=_BLUE, alpha=0.25, markersize=3, rasterized=True)
    bins = np.array_split(np.argsort(flow), min(_BINS, max(flow.size // 30, 1)))
    middle = [np.median(flow[each]) for each in bins]
    bands = np.array([np.quantile(residual[each], [0.05, 0.5, 0.95]) for each in bins])
    ax.plot(middle, bands, color=_ORANGE)[0].set_label("5, 50 and 95%")
    guides = [ax.axhline(level, **layout.GUIDE) for level in special.ndtri([0.05, 0.5, 0.95])]
    guides[0].set_label("assumed")
    if flow.max() > 0:
        ax.set_xscale(
            "symlog", linthresh=max(flow.min(), 0.01 * flow[flow > 0].mean()), linscale=0.3
        )
        ax.set_xlim(left=0.9 * flow.min())
    ax.set(
        xlabel=layout.axis_label(found.simulated, "simulated flow"),
        ylabel="Standardised residual",
        title=f"Size against flow: rank correlation {found.flow_dependence.item():.2f}",
    )


def _autocorrelation(ax: Axes, found: xr.Dataset) -> None:
    lag, band = found.lag.values, 1.96 / np.sqrt(max(found.innovation.count().item(), 1))
    ax.axhspan(-band, band, color="0.9", lw=0, label="95% band of white noise")
    ax.plot(lag, found.residual_autocorrelation, color=_BLUE, label="residuals")
    ax.plot(lag, found.phi.item() ** lag, label="assumed", **layout.GUIDE)
    ax.bar(lag, found.innovation_autocorrelation, color=_ORANGE, label="innovations")
    ax.set(xlabel="Lag (steps)", ylabel="Autocorrelation", title=f"φ = {found.phi.item():.3f}")


def _normality(ax: Axes, found: xr.Dataset) -> None:
    for name, colour in (("residual", _BLUE), ("innovation", _ORANGE)):
        values = np.sort(found[name].dropna("time").values)
        normal = special.ndtri((np.arange(values.size) + 0.5) / values.size)
        ax.plot(normal, values, ".", color=colour, markersize=3, label=f"{name}s", rasterized=True)
    ax.axline((0, 0), slope=1, label="assumed", **layout.GUIDE)
    ax.set(
        xlabel="Normal quantile",
        ylabel="Standardised value",
        title=f"Skewness {found.skewness.item():.2f}, excess kurtosis {found.kurtosis.item():.2f}",
    )


_PANELS = {"flow": _against_flow, "autocorrelation": _autocorrelation, "normality": _normality}
