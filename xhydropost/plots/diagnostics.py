"""Figures of reliability and discrimination, from a forecast and a record or from their scores."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xhydropost.core.conventions import Data, as_dataset, as_record
from xhydropost.core.errors import InputError
from xhydropost.core.thresholds import Levels
from xhydropost.plots import layout
from xhydropost.verification.distribution import kolmogorov_band
from xhydropost.verification.inputs import pick
from xhydropost.verification.verify import verify

_Draw = Callable[[Axes, xr.Dataset, dict[str, Any]], None]
_MOST_POINTS = 500
_ROC_BINS = 100


def pit(
    data: Data,
    record: Data | None = None,
    *,
    variable: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw the sorted PIT against uniform quantiles, with the 5% Kolmogorov band.

    Reliable forecasts follow the diagonal. A curve below it means that they are too high, and one
    that is flat at both ends that they are too narrow. The band is that of the smallest sample in
    the panel, and assumes independent pairs.

    Parameters
    ----------
    data, record
        A forecast and its record, or only scores that hold ``pit``. For other options, such as
        ``by`` or ``confidence``, call `verify` first and draw its result.
    variable
        As in `verify`.
    col
        The dimension to give panels: by default the catchment, or else the lead. The others get
        lines. Of many leads a few are shown, and more than twelve places are pooled.
    ax
        Where to draw, as one panel.
    **selection
        Labels to select, as in ``catchment="upland-1"``, ``lead=["1D", "5D"]`` or ``method="raw"``.
    """
    scores = _scores(data, record, ["pit"], selection, ax, variable=variable)
    pooled = ["time", *layout.crowded(scores, ax)]
    found = _draw_all(scores, pooled, _pit_line, col, ax)
    for axes, part in found:
        sizes = part.pit.count([dim for dim in pooled if dim in part.dims]).values
        band = kolmogorov_band(np.array(sizes[sizes > 0].min(initial=sizes.max())))
        edges = np.array([0, 1])
        shade: dict[str, Any] = {"color": "0.9", "lw": 0, "zorder": 0}
        axes.fill_between(edges, edges - band, edges + band, label="5% Kolmogorov band", **shade)
    return _finish_squares(found, "Uniform quantile", "PIT of the observation", ax)


def rank_histogram(
    data: Data,
    record: Data | None = None,
    *,
    variable: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw how often the observation takes each rank, over what a reliable ensemble gives.

    A U means too little spread, and a slope means bias. Neighbouring ranks of a large ensemble are
    averaged. The arguments are those of `pit`, with scores that hold ``rank_histogram``.
    """
    scores = _scores(data, record, ["rank_histogram"], selection, ax, variable=variable)
    found = _draw_all(scores, ["rank"], _rank_steps, col, ax)
    for axes, _ in found:
        axes.axhline(1, **layout.GUIDE)
        axes.set(xlim=(0, 1), ylim=(0, None))
    x, y = "Rank of the observation (scaled)", "Frequency over expected"
    return layout.finish([axes for axes, _ in found], x, y, own=ax is None)


def reliability(
    data: Data,
    record: Data | None = None,
    *,
    variable: str | None = None,
    thresholds: Levels | None = None,
    threshold_quantiles: float | Sequence[float] | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw how often an event followed each forecast probability.

    A dot's area shows the share of forecasts in its bin, and bars show confidence intervals if
    there are any. The arguments are those of `pit`: give ``thresholds`` or ``threshold_quantiles``,
    or scores that hold ``observed_frequency``, ``forecast_probability`` and ``forecast_share``.
    """
    metrics = ["observed_frequency", "forecast_probability", "forecast_share"]
    event = {"thresholds": thresholds, "threshold_quantiles": threshold_quantiles}
    scores = _scores(data, record, metrics, selection, ax, variable=variable, **event)
    found = _draw_all(scores, ["bin"], _dots, col, ax)
    return _finish_squares(found, "Forecast probability", "Observed frequency", ax)


def roc(
    data: Data,
    record: Data | None = None,
    *,
    variable: str | None = None,
    thresholds: Levels | None = None,
    threshold_quantiles: float | Sequence[float] | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw the hit rate against the false alarm rate, as the probability for a warning varies.

    The arguments are those of `pit`: give ``thresholds`` or ``threshold_quantiles``, or scores
    that hold ``roc_pod`` and ``roc_pofd``.
    """
    metrics, bins = ["roc_pod", "roc_pofd"], None if record is None else _ROC_BINS
    event = {"thresholds": thresholds, "threshold_quantiles": threshold_quantiles, "bins": bins}
    scores = _scores(data, record, metrics, selection, ax, variable=variable, **event)
    found = _draw_all(scores, ["bin"], _roc_line, col, ax)
    return _finish_squares(found, "False alarm rate", "Hit rate", ax)


def _scores(
    data: Data,
    record: Data | None,
    metrics: list[str],
    selection: Mapping[str, Any],
    ax: Axes | None,
    **options: Any,
) -> xr.Dataset:
    """Select from scores, or from a forecast that is then verified with these options."""
    options = {name: value for name, value in options.items() if value is not None}
    if record is None:
        chosen = _already_scored(as_dataset(data, "scores"), metrics, options)
    else:
        chosen = pick(data, as_record(record), options.get("variable"))[0].to_dataset()
    chosen = layout.select(chosen, selection)
    chosen = chosen if "lead" in selection else layout.thinned(chosen, 4)
    if record is not None:
        pooled = () if metrics == ["pit"] else layout.crowded(chosen, ax)
        chosen = verify(chosen, record, metrics, dim=["time", *map(str, pooled)], **options)
    return layout.with_intervals(chosen, metrics).compute()


def _already_scored(
    scores: xr.Dataset, metrics: list[str], options: Mapping[str, Any]
) -> xr.Dataset:
    if not set(metrics) <= set(scores.data_vars):
        raise InputError(
            f"Give the record too, or call this on the result of `verify(record, {metrics})`."
        )
    if options:
        raise InputError(
            f"`{next(iter(options))}` is for a forecast and its record, and these are scores. "
            "Choose among them by label, as in `threshold=5`."
        )
    return layout.with_intervals(scores, metrics)


def _draw_all(
    scores: xr.Dataset, along: Sequence[Hashable], draw: _Draw, col: str | None, ax: Axes | None
) -> list[tuple[Axes, xr.Dataset]]:
    scores = scores.squeeze(
        [d for d, n in scores.sizes.items() if n == 1 and d not in along and d != col]
    )
    free = [dim for dim in scores.dims if dim not in along]
    across = layout.panel_dim(free, col, ax)
    rest = [dim for dim in free if dim not in across]
    tangled = across and len(rest) > 1 and "lead" in rest
    if tangled and scores.sizes[across[0]] * scores.sizes["lead"] <= 2 * layout.MOST_PANELS:
        across, rest = [*across, "lead"], [dim for dim in rest if dim != "lead"]
    found = layout.panels(scores, across, ax, (3.2, 3.2))
    for axes, part in found:
        for line, style in layout.lines(part, rest):
            draw(axes, line, style)
        axes.set_title(layout.title(part, across), wrap=True)
    return found


def _finish_squares(
    found: list[tuple[Axes, xr.Dataset]], x: str, y: str, ax: Axes | None
) -> Figure:
    for axes, _ in found:
        axes.plot([0, 1], [0, 1], **layout.GUIDE)
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return layout.finish([axes for axes, _ in found], x, y, own=ax is None)


def _pit_line(ax: Axes, scores: xr.Dataset, style: dict[str, Any]) -> None:
    values = np.sort(scores.pit.values[scores.pit.notnull().values])
    kept = np.unique(np.linspace(0, values.size - 1, min(values.size, _MOST_POINTS)).astype(int))
    ax.plot((kept + 1) / (values.size + 1), values[kept], **style)


def _rank_steps(ax: Axes, scores: xr.Dataset, style: dict[str, Any]) -> None:
    shares = scores.rank_histogram.dropna("rank").values
    if shares.size:
        bars = np.array_split(shares, min(shares.size, 26))
        edges = np.cumsum([0, *map(len, bars)]) / shares.size
        ax.stairs([bar.mean() * shares.size for bar in bars], edges, lw=1.5, **style)


def _dots(ax: Axes, scores: xr.Dataset, style: dict[str, Any]) -> None:
    used = scores.dropna("bin", subset=["observed_frequency"])
    x, y = used.forecast_probability.values, used.observed_frequency.values
    ax.plot(x, y, lw=1.2, **style)
    ax.scatter(
        x,
        y,
        6 + 250 * used.forecast_share.values,
        color=style["color"],
        lw=0,
        alpha=0.8,
        clip_on=False,
    )
    if "observed_frequency_lower" in used:
        ends = used.observed_frequency_lower, used.observed_frequency_upper
        ax.vlines(x, *ends, color=style["color"], lw=0.8, alpha=0.6)


def _roc_line(ax: Axes, scores: xr.Dataset, style: dict[str, Any]) -> None:
    ax.plot(np.append(scores.roc_pofd, 0), np.append(scores.roc_pod, 0), **style)
