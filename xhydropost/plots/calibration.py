"""Figures of a calibration: its parameters, its bands, and what each objective calls an error."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xhydropost.calibration.acceptability import DEC, LOWER, UPPER, Weighting, as_weighting
from xhydropost.calibration.objectives import Objective, as_objective, gauge_at
from xhydropost.calibration.weighting import as_sets, bands
from xhydropost.core import fits, units
from xhydropost.core.conventions import Data, as_record, require_variable, time_step
from xhydropost.core.errors import Hopeless, InputError, listing, require_choice
from xhydropost.core.labels import match
from xhydropost.models.fitted import chain_of
from xhydropost.models.sets import SETS, normalised, weights_of
from xhydropost.plots import layout

_BLUE, _ORANGE = layout.COLOURS[:2]
_BINS = 24
_ISOLINES = {0.5: ":", 1.0: "-", 2.0: "--"}
_TITLES = {
    "glue": "NSE (GLUE)",
    "croke": "Croke",
    "limits-of-acceptability": "Limits of acceptability",
    "dec": "DEC",
}


def parameters(
    model: xr.Dataset,
    names: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw the weighted distribution of each calibrated parameter, or an optimum within its bounds.

    Parameters
    ----------
    model
        From `calibrate`.
    names
        The parameters to show; by default all that were calibrated.
    ax
        Draw one parameter here.
    **selection
        Labels by dimension, such as ``catchment=["a", "b"]``. Each catchment has its own colour.
    """
    fit = fits.as_fit(model, "model")
    known = chain_of(fit).parameters
    fit = layout.select(fit, selection)
    every = [str(name) for name, values in fit.items() if "upper_bound" in values.attrs]
    free = [name for name in every if "lower_bound" in fit[name].attrs]
    names = [names] if isinstance(names, str) else list(names or free or every)
    for name in names:
        require_choice("parameter", name, every)
    if ax is not None and len(names) > 1:
        raise InputError(f"`ax` takes one parameter. Give one of {listing(names)} as `names`.")
    shown = fit[names].assign(weight=weights_of(fit)) if SETS in fit.dims else fit[names]
    shown = shown.compute()
    places = [dim for dim in shown.dims if dim != SETS]
    axes = _axes(len(names), ax, (2.9, 2.1))
    for panel, name in zip(axes, names, strict=True):
        values = shown[name]
        log = name in known and known[name].scale == "log"
        for row, (line, style) in enumerate(layout.lines(shown, places)):
            if SETS in line.dims:
                _histogram(panel, line[name].values, line.weight.values, log, style)
            else:
                panel.plot(line[name].values, -row, "o", color=style["color"], label=style["label"])
        if SETS not in shown.dims and "lower_bound" in values.attrs:
            for bound in ("lower_bound", "upper_bound"):
                panel.axvline(values.attrs[bound], **layout.GUIDE)
        if log and np.ptp(np.log10(np.maximum(panel.dataLim.intervalx, 1e-300))) > 1:
            panel.set_xscale("log")
        panel.set(title=layout.axis_label(values, name).replace(name.capitalize(), name), yticks=[])
    return layout.finish(axes, "", "Density" if SETS in shown.dims else "", own=ax is None)


def _histogram(
    ax: Axes, values: np.ndarray, weight: np.ndarray, log: bool, style: dict[str, Any]
) -> None:
    weight = np.where(np.isnan(values), 0, normalised(weight))
    counted = weight > 1e-6 * weight.max()
    if not counted.any():
        return
    scaled = np.log(values[counted]) if log else values[counted]
    density, edges = np.histogram(scaled, _BINS, weights=weight[counted], density=True)
    ax.stairs(density, np.exp(edges) if log else edges, **style)


def envelope(
    simulations: Data,
    record: Data,
    *,
    level: float = 0.9,
    dec: DEC | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw weighted prediction bands over the envelope of the observations (Douinot, figure 2).

    Simulations that cover separate events get a panel for each.

    Parameters
    ----------
    simulations
        As for `bands`.
    record
        The observations. If it has their uncertainty, that is drawn too, and around it the region
        that DEC accepts.
    level
        The weight that the band holds.
    dec
        The DEC whose region is drawn, if not the default one.
    ax
        Draw everything here.
    **selection
        Labels by dimension: one ``catchment``, and a period such as ``time="2012-01"``.
    """
    if not 0 < level <= 1:
        raise InputError(f"level must be above 0 and at most 1, not {level!r}.")
    sets = layout.select(as_sets(simulations), selection)
    sets = _one_place(sets, keep=("time", "event", SETS))
    record = match(as_record(record), sets, "record")
    flow = bands(sets, [(1 - level) / 2, 0.5, (1 + level) / 2]).discharge
    observed = require_variable(record, "discharge", "record")
    drawn = xr.Dataset({"band": units.convert_like(flow, observed, step=time_step(record))})
    series = {"observed": observed}
    if LOWER in record and UPPER in record:
        dec = dec or DEC()
        series |= dec.extra(record)
        series["tolerated"] = dec.tolerated(observed, series.pop("mean"))
    drawn = drawn.assign(
        xr.Dataset(series).reset_coords(drop=True).reindex(time=drawn.time)
    ).compute()

    events = _events(drawn, time_step(record))
    axes = [ax] * len(events) if ax else _axes(len(events), None, (4.6, 2.8))
    for panel, event in zip(axes, events, strict=True):
        if "tolerated" in event:
            low, high = event[LOWER] - event.tolerated, event[UPPER] + event.tolerated
            panel.fill_between(
                event.time,
                low.clip(min=0),
                high,
                color=_BLUE,
                alpha=0.12,
                lw=0,
                label="acceptable to DEC",
            )
        _observations(panel, event)
        low, middle, high = event.band.transpose("quantile", ...)
        panel.fill_between(
            event.time, low, high, color=_ORANGE, alpha=0.3, lw=0, label=f"{100 * level:g}% band"
        )
        panel.plot(event.time, middle, color=_ORANGE, lw=1.4, label="median")
        panel.set_title(layout.title(event))
    return layout.finish(
        list(dict.fromkeys(axes)), "", layout.axis_label(observed, "discharge"), own=ax is None
    )


def _events(drawn: xr.Dataset, step: np.timedelta64) -> list[xr.Dataset]:
    """Cut at the breaks in the simulations."""
    events = []
    for part in layout.split(drawn, ["event"] if "event" in drawn.dims else []):
        steps = np.flatnonzero(part.band.notnull().any("quantile").values)
        runs = np.split(steps, np.flatnonzero(np.diff(part.time.values[steps]) > step) + 1)
        events += [part.isel(time=run) for run in runs if run.size]
    if not 0 < len(events) <= 2 * layout.MOST_PANELS:
        raise InputError(
            f"There are {len(events)} events with acceptable sets to draw. Choose a period that "
            f"has from 1 to {2 * layout.MOST_PANELS} with `time=`."
        )
    return events


def isolines(
    record: Data,
    objectives: Objective | str | Sequence[Objective | str] = tuple(_TITLES),
    *,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw the flows that each objective counts as equally wrong (Douinot and others, figure 1).

    The lines are at errors of 0.5, 1 and 2, each objective in its own measure.

    Parameters
    ----------
    record
        With ``discharge`` and its uncertainty, from `discharge_uncertainty`.
    objectives
        Weightings, or NSE of any transform. Each gets a panel.
    ax
        Draw one objective here.
    **selection
        Labels by dimension: one ``catchment``, and as ``time`` a period such as one flood.
    """
    chosen = [objectives] if isinstance(objectives, str | Objective) else objectives
    weightings = [as_weighting(as_objective(objective)) for objective in chosen]
    if ax is not None and len(weightings) > 1:
        raise InputError("`ax` takes one objective, as in `objectives='dec'`.")
    period = {"time": selection.pop("time", None)}  # DEC's margin comes from the whole record
    record = _one_place(layout.select(as_record(record), selection), keep=("time", "band"))
    observed = require_variable(record, "discharge", "record")
    axes = _axes(len(weightings), ax, (4.8, 3.0))
    for panel, weighting in zip(axes, weightings, strict=True):
        extra = weighting.extra(record)
        limits = Weighting.extra(weighting, record) if LOWER in record else {}
        shown = xr.Dataset({"observed": observed, **limits, **extra})
        (shown,) = xr.broadcast(layout.select(shown, period).compute())
        try:
            gauge = gauge_at(
                shown.observed.notnull().values,
                shown.observed.values,
                {n: shown[n].values for n in extra},
                2,
            )
        except Hopeless:
            raise InputError("The record has no changing discharge in that period.") from None
        flows = np.linspace(0, 1.6 * gauge.observed.max(), 1000)
        errors = np.full((shown.sizes["time"], flows.size), np.nan)
        errors[gauge.rows] = weighting.errors(gauge, flows)
        _observations(panel, shown)
        for level, dashes in _ISOLINES.items():
            within = errors < level
            for side in (slice(None), slice(None, None, -1)):
                first = within[:, side].argmax(axis=1)  # 0 if the line is beyond the panel
                line = np.where(first > 0, flows[side][first], np.nan)
                panel.plot(
                    shown.time, line, dashes, color=_ORANGE, lw=0.9, label=f"error of {level:g}"
                )
        panel.set_ylim(0, flows[-1])
        criterion = getattr(weighting, "criterion", "nse")
        panel.set_title(
            _TITLES.get(weighting.name, weighting.name) if criterion == "nse" else criterion
        )
    return layout.finish(axes, "", layout.axis_label(observed, "discharge"), own=ax is None)


def _observations(ax: Axes, data: xr.Dataset) -> None:
    if LOWER in data:
        ax.fill_between(
            data.time,
            data[LOWER],
            data[UPPER],
            color=_BLUE,
            alpha=0.4,
            lw=0,
            label="observed interval",
        )
    ax.plot(data.time, data.observed, color="black", lw=0.8, label="observed")
    locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def _axes(count: int, ax: Axes | None, size: tuple[float, float]) -> list[Axes]:
    """Lay out so many panels. The largest models need more than `layout.panels` allows."""
    if count > 2 * layout.MOST_PANELS:
        figure = plt.figure(figsize=(5 * size[0], -(-count // 5) * size[1]), layout="constrained")
        return [figure.add_subplot(-(-count // 5), 5, i + 1) for i in range(count)]
    slots = xr.Dataset(coords={"panel": np.arange(count)})
    return [panel for panel, _ in layout.panels(slots, ["panel"], ax, size)]


def _one_place(data: xr.Dataset, keep: Sequence[str]) -> xr.Dataset:
    others = [dim for dim in require_variable(data, "discharge", "data").dims if dim not in keep]
    if several := [dim for dim in others if data.sizes[dim] > 1]:
        raise InputError(f"This figure shows one place. Select one along {listing(several)}.")
    return data.squeeze(others)
