"""Figures of scores: against lead, as a scorecard, and on a map."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xhydropost.core.conventions import Data, as_dataset
from xhydropost.core.errors import InputError, listing, require_choice
from xhydropost.core.labels import places
from xhydropost.plots import layout
from xhydropost.verification.score import ratio

_DIVERGING = "RdBu"


def skill(
    scores: Data,
    metric: str | None = None,
    *,
    col: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Draw a score against lead, with its confidence interval if it has one.

    Parameters
    ----------
    scores
        From `verify` or `compare`.
    metric
        The default is the first skill score, or else the first score.
    col
        The dimension to give panels; the others get lines. By default catchments get panels if
        there are methods or intervals to show. Of more than twelve places, the median is drawn.
    ax
        Where to draw, as one panel.
    **selection
        Labels to select, as in ``catchment="upland-1"``.
    """
    data = _one_score(scores, metric, selection)
    if "lead" not in data.dims:
        raise InputError("These scores have no `lead` to draw along. Try `plot.scorecard`.")
    attrs, note = data.score.attrs, ""
    if crowd := layout.crowded(data, ax):
        data, note = _median(data[["score"]], crowd)
    data = data.squeeze([d for d, n in data.sizes.items() if n == 1 and d not in ("lead", col)])
    free = [dim for dim in data.dims if dim != "lead"]
    plain = len(free) == 1 and "lower" not in data and col is None
    across = [] if plain else layout.panel_dim(free, col, ax)
    x, x_label = layout.lead_axis(data.lead)
    found = layout.panels(data, across, ax, (4.2, 3.0))
    for axes, part in found:
        for line, style in layout.lines(part, [dim for dim in free if dim not in across]):
            axes.plot(x, line.score, marker="o" if x.size <= 20 else "", ms=3.5, **style)
            if "lower" in line:
                axes.fill_between(x, line.lower, line.upper, color=style["color"], alpha=0.18, lw=0)
        for guide in np.ravel(_guide(part.score)):
            axes.axhline(guide, **layout.GUIDE)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 3, 6, 10]))
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
        axes.set_title(", ".join(filter(None, (layout.title(part, across), note))))
        if attrs.get("units") == "1" and axes is not found[0][0]:
            axes.sharey(found[0][0])
            axes.autoscale(axis="y")
    if "lower" in data:
        shading = f"{100 * data.lower.attrs.get('confidence', np.nan):g}% confidence"
        found[0][0].fill_between([], [], color="0.5", alpha=0.25, lw=0, label=shading)
    y_label = layout.axis_label(data.score)
    return layout.finish([axes for axes, _ in found], x_label, y_label, own=ax is None)


def scorecard(
    scores: Data,
    metrics: Sequence[str] | None = None,
    *,
    baseline: str | None = None,
    col: str | None = None,
    ax: Axes | None = None,
    **selection: Any,
) -> Figure:
    """Tabulate scores by lead, blue where they are better and red where they are worse.

    The colour is the share of the way to a perfect score that is covered, starting from the
    ``baseline`` method. Without methods, skill scores and efficiencies are coloured by their own
    value. A skill score or difference is bold if its confidence interval leaves out zero.

    Parameters
    ----------
    scores
        From `verify` or `compare`.
    metrics
        The rows. The default is every score that ranks forecasts.
    baseline
        The method that colours compare with; the first by default.
    col
        The dimension to give panels. Unless it is the catchment, the median over places is shown.
    ax, **selection
        As in `skill`.
    """
    data = as_dataset(scores, "scores")
    names = [metrics] if isinstance(metrics, str) else list(metrics or _ranking(data))
    for name in names:
        require_choice("metric", name, _ranking(data))
    data, note = layout.select(layout.with_intervals(data, names), selection).compute(), ""
    if baseline is not None and "method" not in data.dims:
        raise InputError("A `baseline` is one of several methods, and these scores have only one.")
    columns = next((dim for dim in ("lead", "catchment") if dim in data.dims and dim != col), None)
    data = data.squeeze([d for d in places(data) if data.sizes[d] == 1 and d not in (columns, col)])
    if crowd := [dim for dim in places(data) if dim not in (col, columns)]:
        data, note = _median(data[names], crowd)
    data = layout.thinned(data, 15)
    across = layout.panel_dim(list(data.dims), col, ax) if col else []
    cards = [_rows(part, names, columns, baseline) for part in layout.split(data, across)]
    count = data.sizes[columns] if columns else 1
    size = (3.6 + 0.5 * count, 0.9 + 0.24 * len(cards[0]))
    found = layout.panels(data, across, ax, size)
    for (axes, part), rows in zip(found, cards, strict=True):
        image = _card(axes, rows)
        axes.set_title(", ".join(filter(None, (layout.title(part, across), note))))
        axes.set_xticks(range(count), _column_labels(part, columns))
        axes.tick_params("x", labelrotation=0 if columns == "lead" else 30)
    start = (
        f" over {layout.literal(baseline or data.method.values[0])}"
        if "method" in data.dims
        else ""
    )
    every = [axes for axes, _ in found]
    every[0].figure.colorbar(image, ax=every, label=f"Skill{start}", fraction=0.04, pad=0.02)
    x_label = layout.lead_axis(data.lead)[1] if columns == "lead" else ""
    return layout.finish(every, x_label, "", own=ax is None)


def skill_map(
    scores: Data, metric: str | None = None, *, ax: Axes | None = None, **selection: Any
) -> Figure:
    """Map a score over a grid, or over catchments with ``lat`` and ``lon``.

    There is a panel for each method and for up to four leads. Dots mark where the confidence
    interval of a skill score or a difference holds zero. The arguments are those of `skill`.
    """
    data = _one_score(scores, metric, selection)
    data = data.rename({n: n[:3] for n in ("latitude", "longitude") if n in data.coords})
    if "lat" not in data.coords or "lon" not in data.coords:
        raise InputError("A map needs `lat` and `lon` coordinates, which these scores lack.")
    data = _unwrapped(data if "lead" in selection else layout.thinned(data, 4))
    along = places(data)
    free = sorted((dim for dim in data.dims if dim not in along), key=lambda dim: dim == "lead")
    colours, stretch = (
        _colours(data.score),
        1 / max(np.cos(np.deg2rad(data.lat.mean().item())), 0.2),
    )
    found = layout.panels(data, free, ax, (3.7, 3.2))
    for axes, part in found:
        part = part.transpose(*along)
        lon, lat = (c.broadcast_like(part.score).transpose(*along) for c in (part.lon, part.lat))
        if len(along) == 2:
            image: Any = axes.pcolormesh(lon, lat, part.score, rasterized=True, **colours)
        else:
            size = 70 if part.score.size < 100 else 15
            image = axes.scatter(lon, lat, size, part.score, edgecolors="0.3", lw=0.5, **colours)
        if (unsure := ~_significant(part) & part.score.notnull()).any() and _tested(part):
            where = lon.values[unsure.values], lat.values[unsure.values]
            axes.scatter(*where, 2, "black", lw=0, label="not significant")
        axes.set_aspect(stretch, "box" if len(along) == 2 else "datalim")
        axes.set_title(layout.title(part, free))
    every = [axes for axes, _ in found]
    name = layout.axis_label(data.score)
    every[0].figure.colorbar(image, ax=every, label=name, extend="both", shrink=0.8, pad=0.02)
    return layout.finish(every, "Longitude (°E)", "Latitude (°N)", own=ax is None)


def _ranking(scores: xr.Dataset) -> list[str]:
    """Name the scores that tell a better forecast from a worse one."""
    names = [str(name) for name, score in scores.items() if "direction" in score.attrs]
    if not names:
        raise InputError(
            f"There is no score to draw among {listing(scores.data_vars)}. Call this on the result "
            "of `verify` or `compare`."
        )
    return names


def _one_score(scores: Data, metric: str | None, selection: Mapping[str, Any]) -> xr.Dataset:
    """Give a ``score``, with its ``lower`` and ``upper`` limits if it has them."""
    data = as_dataset(scores, "scores")
    if metric is None:
        names = list(map(str, data)) if len(data) == 1 else _ranking(data)
        metric = next((name for name in names if "neutral" in data[name].attrs), names[0])
    require_choice("metric", metric, map(str, data))
    roles = {metric: "score", f"{metric}_lower": "lower", f"{metric}_upper": "upper"}
    chosen = xr.Dataset({role: data[name] for name, role in roles.items() if name in data})
    chosen["score"] = chosen.score.assign_attrs({"long_name": metric, **chosen.score.attrs})
    return layout.select(chosen, selection).compute()


def _median(data: xr.Dataset, dims: Sequence[Hashable]) -> tuple[xr.Dataset, str]:
    count = np.prod([data.sizes[dim] for dim in dims])
    kind = "catchments" if list(dims) == ["catchment"] else "places"
    return data.median(dims, keep_attrs=True), f"median of {count} {kind}"


def _perfect(score: xr.DataArray) -> Any:
    nominal = score.attrs.get("direction") == "target" and "level" in score.coords
    return score.attrs.get("perfect", score.level.values if nominal else np.nan)


def _guide(score: xr.DataArray) -> Any:
    """Give the values worth a line: no skill, or the target."""
    if "neutral" in score.attrs:
        return score.attrs["neutral"]
    return _perfect(score) if score.attrs.get("direction") == "target" else []


def _tested(data: xr.Dataset) -> bool:
    return "lower" in data and "neutral" in data.score.attrs


def _significant(data: xr.Dataset) -> xr.DataArray:
    if not _tested(data):
        return xr.zeros_like(data.score, bool)
    return (data.lower > data.score.neutral) | (data.upper < data.score.neutral)


def _rows(
    data: xr.Dataset, names: Sequence[str], columns: str | None, baseline: str | None
) -> list[tuple[str, xr.Dataset]]:
    """Give each row's name, and its ``score``, ``gain`` and whether that is ``sure``."""
    rows = []
    for name in names:
        one = _one_score(data, name, {})
        dims = sorted((d for d in one.dims if d != columns), key=lambda dim: dim == "method")
        for row in layout.split(one, [dim for dim in dims if dim != "method"]):
            row = row.assign(gain=_gain(row.score, baseline), sure=_significant(row))
            for part in layout.split(row, ["method"] if "method" in dims else []):
                words = [layout.axis_label(part.score), *(layout.label(part, d) for d in dims)]
                words += ["all leads"] if columns == "lead" and "lead" not in one.dims else []
                rows.append(
                    (", ".join(words), part.broadcast_like(data[columns]) if columns else part)
                )
    return rows


def _gain(score: xr.DataArray, baseline: str | None) -> xr.DataArray:
    if "method" in score.dims:
        distance = abs(score - _perfect(score))
        start = layout.select(distance, {"method": baseline or score.method.values[0]})
        return distance.copy(data=1 - ratio(*(d.values for d in xr.broadcast(distance, start))))
    efficiency = score.attrs["direction"] == "higher" and score.attrs.get("perfect") == 1
    return score if efficiency else score * np.nan


def _card(ax: Axes, rows: Sequence[tuple[str, xr.Dataset]]) -> Any:
    value, gain, sure = (
        np.stack([np.ravel(row[name]) for _, row in rows]) for name in ("score", "gain", "sure")
    )
    image = ax.imshow(gain, cmap=_DIVERGING, vmin=-1, vmax=1, aspect="auto")
    for (y, x), number in np.ndenumerate(value):
        digits = 2 if abs(number) < 10 else 1 if abs(number) < 100 else 0
        text = f"{number:.2g}" if 0 < abs(number) < 0.1 else f"{number:.{digits}f}"
        ax.text(
            x,
            y,
            "–" if np.isnan(number) else text,
            color="white" if abs(gain[y, x]) > 0.6 else "black",
            weight="bold" if sure[y, x] else "normal",
            size="small",
            ha="center",
            va="center",
        )
    ax.set_yticks(range(len(rows)), [name for name, _ in rows], size="small")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return image


def _column_labels(data: xr.Dataset, columns: str | None) -> list[str]:
    if columns == "lead":
        return [f"{lead:g}" for lead in layout.lead_axis(data.lead)[0]]
    return list(map(layout.literal, data[columns].values)) if columns else [""]


def _colours(score: xr.DataArray) -> dict[str, Any]:
    """Diverge from no skill or the target, with blue for better; else go from dark to light."""
    known = score.values[np.isfinite(score.values)]
    low, high = np.percentile(known, [2, 98]) if known.size else (0.0, 1.0)
    centre = np.ravel(_guide(score))
    if centre.size != 1:
        return {"norm": Normalize(low, high), "cmap": "viridis"}
    reach = max(abs(low - centre[0]), abs(high - centre[0])) or 1.0
    reach = min(reach, 1.0) if score.attrs.get("perfect") == 1 else reach
    cmap = {"higher": _DIVERGING, "lower": f"{_DIVERGING}_r"}.get(score.attrs.get("direction", ""))
    return {"norm": Normalize(centre[0] - reach, centre[0] + reach), "cmap": cmap or "PuOr"}


def _unwrapped(data: xr.Dataset) -> xr.Dataset:
    """Choose the longitude convention in which the region is in one piece."""
    choices = (data.lon, (data.lon + 180) % 360 - 180, data.lon % 360)
    data = data.assign_coords(
        lon=min(choices, key=lambda lon: np.ptp(lon.values).round(3)).variable
    )
    return data.sortby("lon") if "lon" in data.dims else data
