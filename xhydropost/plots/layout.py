"""What all figures share: choosing labels, laying out panels and lines, and naming things."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xhydropost.core.conventions import DAY, describe, windows
from xhydropost.core.errors import InputError, listing
from xhydropost.core.labels import places

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
MOST_PANELS = 12
_MOST_LINES = 21
_SUPERSCRIPTS = {"m3 s-1": "m³/s", "mm d-1": "mm/day", "mm h-1": "mm/h", "degC": "°C"}


def select(data: Labelled, labels: Mapping[str, Any]) -> Labelled:
    """Select by label, naming what there is if a label is absent. None selects everything."""
    for dim, wanted in labels.items():
        if wanted is None:
            continue
        if dim not in data.coords:
            raise InputError(f"There is no {dim!r} to select; there are {listing(data.dims)}.")
        if dim not in data.dims:
            data = data.expand_dims(dim)
        if dim == "lead" and data.lead.dtype.kind == "m" and not isinstance(wanted, slice):
            wanted = _as_leads(wanted, data.lead)
        if dim == "lead":
            data = _with_windows(data)
        try:
            data = data.sel({dim: wanted})
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"There is no {dim} {labels[dim]!r}; there are {listing(_labels(data, dim))}."
            ) from None
    return data


def with_intervals(scores: xr.Dataset, metrics: Sequence[str]) -> xr.Dataset:
    """Keep some scores, and their confidence limits if they have any."""
    names = (f"{name}{end}" for name in metrics for end in ("", "_lower", "_upper"))
    return scores[[name for name in names if name in scores]]


def _labels(data: xr.Dataset | xr.DataArray, dim: str) -> Iterable[Any]:
    if dim == "lead":
        return [label(one, dim) for one in split(data.lead, [dim])]
    return data[dim].to_index().astype(str) if dim == "time" else data[dim].values


def _with_windows(data: Labelled) -> Labelled:
    """Note what time each lead's rain fell in, which is lost once some leads are left out."""
    fixed = data.lead.dtype.kind == "m" and data.lead.size > 1
    return data.assign_coords(window=windows(data.lead.sortby("lead"))) if fixed else data


def _as_leads(wanted: Any, lead: xr.DataArray) -> Any:
    """Read plain numbers in the unit of the lead axis."""
    values = np.asarray(wanted)
    if values.dtype.kind in "iuf":
        return values * _lead_unit(lead)[0]
    return pd.to_timedelta(values.ravel()).to_numpy().reshape(values.shape)


def _lead_unit(lead: xr.DataArray) -> tuple[Any, str]:
    if lead.dtype.kind != "m":
        return 1, lead.attrs.get("units", "months")
    return (DAY // 24, "hours") if (lead.values % DAY).astype(bool).any() else (DAY, "days")


def lead_axis(lead: xr.DataArray) -> tuple[np.ndarray, str]:
    """Give leads as numbers, and the label of their axis."""
    unit, name = _lead_unit(lead)
    return lead.values / unit, f"Lead ({name})"


def axis_label(array: xr.DataArray, name: str | None = None) -> str:
    """Write a quantity's name and unit, as in ``Discharge (m³/s)``."""
    name = name or str(array.attrs.get("long_name", array.name))
    unit = array.attrs.get("units", "1")
    capital = name if name.startswith("p-") else name[:1].upper() + name[1:]
    return capital if unit in ("1", "") else f"{capital} ({_SUPERSCRIPTS.get(unit, unit)})"


def label(data: xr.Dataset | xr.DataArray, dim: Hashable) -> str:
    """Name the one point of a dimension that ``data`` was selected at."""
    value, attrs = data[dim].values[()], data[dim].attrs
    if dim == "lead":
        if data[dim].dtype.kind == "m":
            return describe(value)
        unit = _lead_unit(data[dim])[1]
        return f"{value:g} {unit.removesuffix('s') if value == 1 else unit}"
    if dim == "time":
        return pd.Timestamp(value).strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
    if dim == "level" and 0 < value < 1:
        return f"{100 * value:g}% interval"
    if dim == "threshold" and attrs.get("long_name") == "quantile of the record":
        return f"above the {100 * value:g}% quantile"
    if dim == "threshold" and "units" in attrs:
        return f"above {value:.4g} {_SUPERSCRIPTS.get(attrs['units'], attrs['units'])}"
    return literal(value if dim in ("catchment", "method") else f"{dim} {value}")


def literal(name: Any) -> str:
    """Keep Matplotlib from reading a name as mathematics, or hiding it from the legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def title(data: xr.Dataset | xr.DataArray, dims: Sequence[Hashable] = ()) -> str:
    """Name the catchment, lead and so on that ``data`` is for."""
    named = dict.fromkeys(("catchment", "method", "lead", "threshold", *dims))
    return ", ".join(label(data, d) for d in named if d in data.coords and not data[d].ndim)


def crowded(data: xr.Dataset | xr.DataArray, ax: Axes | None) -> list[Hashable]:
    """Give the dimensions of places that are too many to have a panel or a line each."""
    dims = places(data)
    many = len(dims) > 1 or (dims and data.sizes[dims[0]] > (len(COLOURS) if ax else MOST_PANELS))
    return dims if many else []


def thinned(data: Labelled, most: int) -> Labelled:
    """Keep a few leads, from the first to the last, closer together at the start."""
    if data.sizes.get("lead", 0) <= most:
        return data
    spaced = np.linspace(0, 1, most) ** 1.5 * (data.sizes["lead"] - 1)
    return _with_windows(data).isel(lead=np.unique(np.rint(spaced).astype(int)))


def split(data: Labelled, dims: Sequence[Hashable]) -> Iterator[Labelled]:
    """Go through every combination of some dimensions' labels."""
    labelled = data.assign_coords({dim: data[dim] for dim in dims})
    for position in itertools.product(*(range(data.sizes[dim]) for dim in dims)):
        yield labelled.isel(dict(zip(dims, position, strict=True)))


def panels(
    data: Labelled, dims: Sequence[Hashable], ax: Axes | None, size: tuple[float, float]
) -> list[tuple[Axes, Labelled]]:
    """Give an axes for each combination of ``dims``, each about ``size`` inches, and its data."""
    count = math.prod(data.sizes[dim] for dim in dims)
    if count > (1 if ax else 2 * MOST_PANELS):
        raise InputError(
            f"That would take {count} panels{', and `ax` is one' if ax else ''}. Choose with "
            f"{' or '.join(f'`{dim}=...`' for dim in dims if data.sizes[dim] > 1)}."
        )
    if ax is not None:
        return [(ax, next(split(data, dims)))]
    widest = max(int(15 // size[0]), 1)
    columns = math.ceil(count / math.ceil(count / widest))
    if len(dims) > 1 and 1 < data.sizes[dims[-1]] <= widest:
        columns = data.sizes[dims[-1]]
    elif count == 4 and size[0] > size[1]:
        columns = 2
    rows, scale = math.ceil(count / columns), 1.35 if count == 1 else 1
    figure = plt.figure(
        figsize=(scale * size[0] * columns, scale * size[1] * rows + 0.5), layout="constrained"
    )
    return [
        (figure.add_subplot(rows, columns, i + 1), part) for i, part in enumerate(split(data, dims))
    ]


def panel_dim(free: Sequence[Hashable], col: str | None, ax: Axes | None) -> list[Hashable]:
    """Choose the dimension that gets panels: ``col``, or the catchment, or the lead."""
    if col is not None:
        if col not in free:
            raise InputError(f"col is one of {listing(free)} here, not {col!r}.")
        return [col]
    if ax is not None:
        return []
    if "catchment" in free:
        return ["catchment"]
    return ["lead"] if "lead" in free and len(free) > 1 else []


def lines(data: Labelled, dims: Sequence[Hashable]) -> Iterator[tuple[Labelled, dict[str, Any]]]:
    """Give the data and the style of a line for each combination of ``dims``."""
    count = math.prod(data.sizes[dim] for dim in dims)
    if count > _MOST_LINES:
        raise InputError(
            f"That would draw {count} lines in a panel. Choose with "
            f"{' or '.join(f'`{dim}=...`' for dim in dims)}."
        )
    for i, line in enumerate(split(data, dims)):
        if list(dims) == ["lead"] and count > 1:  # leads are ordered, and so are their colours
            style: dict[str, Any] = {"color": plt.get_cmap("viridis")(0.85 * i / (count - 1))}
        else:
            repeat, colour = divmod(i, len(COLOURS))
            style = {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[repeat]}
        yield line, {**style, "label": ", ".join(label(line, dim) for dim in dims)}


def finish(axes: Sequence[Axes], x: str, y: str, own: bool) -> Figure:
    """Label the panels, and give one legend: under a figure of our ``own``, else in the axes."""
    figure = cast(Figure, axes[0].figure)
    for ax in axes:
        spec = ax.get_subplotspec()
        last_row = len(axes) - axes.index(ax) <= (spec.get_geometry()[1] if spec else 1)
        ax.set_xlabel(x if last_row or not own else "")
        ax.set_ylabel(y if not own or spec is None or spec.is_first_col() else "")
        ax.spines[["top", "right"]].set_visible(False)
        ax.title.set_fontsize("medium")
    entries = {
        name: handle
        for ax in axes
        for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    style: dict[str, Any] = {"frameon": False, "fontsize": "small"}
    if entries and own:
        columns = min(
            len(entries), max(int(figure.get_figwidth() * 11 / (max(map(len, entries)) + 6)), 1)
        )
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, **style)
    elif entries:
        axes[0].legend(entries.values(), entries, **style)
    return figure
