"""The fan hydrograph."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from xhydropost.core import pairing, units
from xhydropost.core.conventions import (
    Data,
    as_dataset,
    as_forecast,
    as_record,
    is_forecast,
    is_summed,
    time_step,
)
from xhydropost.core.errors import InputError
from xhydropost.core.labels import match
from xhydropost.core.thresholds import as_probabilities, as_thresholds
from xhydropost.plots import layout
from xhydropost.verification.cases import sorted_quantiles
from xhydropost.verification.inputs import Prediction, as_prediction, pick

_BLUE, _RED = layout.COLOURS[:2]
_LONGEST_PAUSE = 5  # usual intervals between issues
_FULL_NAMES = {"precip": "precipitation", "temp": "temperature", "pet": "potential evaporation"}


def hydrograph(
    forecast: Data,
    record: Data | None = None,
    *,
    time: Any = None,
    lead: Any = None,
    variable: str | None = None,
    level: float | Sequence[float] | None = None,
    thresholds: Any = None,
    log: bool = False,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw a forecast's median and central intervals beside what was observed.

    Parameters
    ----------
    forecast
        A forecast or a simulation: members, quantiles or a single value.
    record
        Observations, whose units the figure takes. They may end before the forecast does.
    time
        The issue to draw over its leads; the last by default. With ``lead``, or for a simulation,
        a period, such as ``"2016"`` or a slice.
    lead
        Draw this lead of every issue, as in ``"3D"``.
    variable
        The default is ``discharge``, or the only one.
    level
        Probabilities of the intervals. The default is 50% and 90%, or those that a forecast's
        quantiles bound.
    thresholds
        Flows to mark, as in `verify`.
    log
        Use a logarithmic axis.
    ax
        Where to draw. Without it there is a panel for each catchment.
    **selection
        Labels along other dimensions, as in ``catchment="upland-1"``.
    """
    known = as_dataset(forecast, "forecast") if record is None else as_record(record)
    values, series = pick(forecast, known, variable)
    data = layout.select(values, selection).to_dataset()
    data = _period(data, time, lead) if is_forecast(data) else layout.select(data, {"time": time})
    prediction = as_prediction(data[values.name], 0, "forecast")
    if prediction.kind.form == "probability":
        raise InputError(
            "Probabilities have no hydrograph. Apply the fit for members or quantiles."
        )
    drawn = _bands(prediction, level)
    if record is not None:
        drawn = _with_observations(drawn, prediction.values, match(series, drawn, "record"))
    if thresholds is not None:
        like = drawn["middle"].rename(series.name)
        span = None if record is None else pairing.span_of(series, like)
        limits = units.convert_like(as_thresholds(thresholds, like), like, step=span)
        drawn["limit"] = limits.reset_coords(drop=True)
    drawn = drawn.compute()

    free = [d for d in drawn.dims if d not in ("time", "lead", "level", "past", "threshold")]
    found = layout.panels(drawn, free, ax, (6.0, 3.0))
    for axes, part in found:
        _draw(axes, part, "forecast" if is_forecast(part) else "simulated", prediction.kind.form)
        axes.set_title(_title(part, free))
        axes.set_yscale("log" if log else "linear")
        locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))
    name = _FULL_NAMES.get(str(series.name), str(series.name))
    y = layout.axis_label(drawn["middle"], name)
    return layout.finish([axes for axes, _ in found], "", y, own=ax is None)


def _period(data: xr.Dataset, time: Any, lead: Any) -> xr.Dataset:
    """Keep one issue with all its leads, or one lead of many issues."""
    data = as_forecast(data)
    if lead is None and time is None and data.sizes["lead"] > 1:
        return data.isel(time=[-1])
    data = as_forecast(layout.select(data, {"time": time, "lead": lead}))
    if data.sizes["time"] > 1 and data.sizes["lead"] > 1:
        raise InputError(
            f"That leaves {data.sizes['time']} issues of {data.sizes['lead']} leads. Give one "
            "issue as `time`, or one `lead`."
        )
    return data


def _bands(prediction: Prediction, level: Any) -> xr.Dataset:
    """Give the ``middle`` and, over ``level``, the ``low`` and ``high`` ends of the intervals."""
    values, known = prediction.values, prediction.kind.levels
    if "member" not in values.dims:
        return values.to_dataset(name="middle")
    values = values.transpose(..., "member").compute()
    ordered = np.sort(values.values, axis=-1)
    if level is None and known is not None:
        paired = [1 - 2 * q for q in known if 0 < q < 0.5 and np.isclose(known, 1 - q).any()]
        usual = [p for p in paired if np.isclose(p, (0.5, 0.9)).any()]
        level = usual if len(paired) > 4 and usual else paired[:4]
    level = (0.5, 0.9) if level is None else level
    levels = as_probabilities("level", level) if np.size(level) else np.empty(0)
    wanted = np.concatenate([[0.5], (1 - levels) / 2, (1 + levels) / 2])
    if known is None:
        found = sorted_quantiles(ordered, np.count_nonzero(~np.isnan(ordered), axis=-1), wanted)
    else:
        apart = np.abs(known - wanted[:, None])
        if (apart.min(axis=1)[1:] > 1e-6).any() or (apart.min(axis=1) > 1e-6).all():
            raise InputError(f"The quantiles {known} do not bound those intervals. Change `level`.")
        found = np.where(apart.min(axis=1) > 1e-6, np.nan, ordered[..., apart.argmin(axis=1)])
    middle, dims = values.isel(member=0).copy(data=found[..., 0]), (*values.dims[:-1], "level")
    ends = zip(("low", "high"), np.split(found[..., 1:], 2, axis=-1), strict=True)
    variables = {"middle": middle, **{name: (dims, end, values.attrs) for name, end in ends}}
    return xr.Dataset(variables, {"level": levels})


def _with_observations(drawn: xr.Dataset, values: xr.DataArray, series: xr.DataArray) -> xr.Dataset:
    """Add what was ``observed`` at each valid time and, for one issue, ``earlier``."""
    step, span = time_step(series), pairing.span_of(series, values)
    if is_forecast(values):
        observed = pairing.values_at(series, values)
    else:
        observed = pairing.pair(values, series)[1]
    if is_summed(values):
        observed = units.convert_like(observed, values, step=span)
    drawn = drawn.assign({n: units.convert_like(v, observed, step=span) for n, v in drawn.items()})
    drawn["observed"] = observed.reset_coords(drop=True)
    if is_forecast(values) and values.sizes["time"] == 1 and np.all(span == step):
        steps = max(int(values.lead.values[-1] // step), 5)
        earlier = pairing.history(series, values, steps).isel(time=0).reset_coords(drop=True)
        times = pairing.origin(values).values - earlier.lag.values * step
        drawn["earlier"] = earlier.rename(lag="past").assign_coords(past=times).sortby("past")
    return drawn


def _with_breaks(part: xr.Dataset) -> xr.Dataset:
    """Put an empty issue into each long pause between issues, so that no line is drawn across."""
    times = part.time.values
    if times.size < 3:
        return part
    pauses = np.diff(times)
    long = pauses > _LONGEST_PAUSE * np.median(pauses)
    return part.reindex(time=np.union1d(times, (times[:-1] + pauses / 2)[long]))


def _draw(ax: Axes, part: xr.Dataset, kind: str, form: str) -> None:
    part = _with_breaks(part)
    times = part.coords.get("valid_time", part.time).values.ravel()
    levels = part.sizes.get("level", 0)
    for i in reversed(range(levels)):
        band = part.isel(level=i)
        tint = 1 - (1 - np.array(to_rgb(_BLUE))) * 0.5 * (1 - i / (levels + 0.5))
        low, high = band.low.values.ravel(), band.high.values.ravel()
        ax.fill_between(times, low, high, color=tint, lw=0, label=layout.label(band, "level"))
    few = times.size <= 60
    name = kind if form == "single" else "median"
    ax.plot(times, part.middle.values.ravel(), color=_BLUE, lw=1.8 if few else 1, label=name)
    style: dict[str, Any] = {"color": "black", "marker": "o" if few else "", "ms": 3, "lw": 0.8}
    if "observed" in part:
        observed = part.observed.values.ravel()
        if "earlier" in part:
            ax.axvline(part.past.values[-1], **layout.GUIDE)
            times = np.concatenate([part.past.values, times])
            observed = np.concatenate([part.earlier.values, observed])
        ax.plot(times, observed, label="observed", **style)
    for limit in part["limit"].values if "limit" in part else ():
        ax.axhline(limit, color=_RED, lw=1, ls=":", label="threshold")
    ax.margins(x=0.02)


def _title(part: xr.Dataset, free: Sequence[Any]) -> str:
    when = ""
    if is_forecast(part) and part.sizes["time"] == 1:
        when = f"issued {layout.label(part.isel(time=0), 'time')}"
    elif is_forecast(part):
        when = f"{layout.label(part.isel(lead=0), 'lead')} ahead"
    return ", ".join(filter(None, (layout.title(part, free), when)))
