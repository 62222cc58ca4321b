"""Handing results to people and programs that do not use xarray."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import pairing
from xhydropost.core.conventions import (
    ANTECEDENT,
    DAY,
    Data,
    as_dataset,
    as_forecast,
    is_forecast,
    windows,
)
from xhydropost.core.errors import InputError, listing, require_choice, warn
from xhydropost.core.files import replacing
from xhydropost.io import fews
from xhydropost.io.records import FilePath
from xhydropost.io.tables.layout import LABEL_COLUMNS

# Each label along these gets a column, and each along any other dimension a row.
_ACROSS = ("member", "quantile", "threshold")
_VALUES_AT_ONCE = 2_000_000
_FORMULA = re.compile(r"[=+\-@\t\r]")
_ISSUE = re.compile(r"\{time(?::([^}]*))?\}")


def export(data: Data, path: FilePath, *, stamp: str = "end") -> list[Path]:
    """Write a forecast or a record as CSV, or as the CF NetCDF that Delft-FEWS imports.

    Lazy data are computed, a block of times at once. To keep a result for use in Python, prefer
    ``to_netcdf`` or ``to_zarr``.

    Parameters
    ----------
    data
        A forecast of members, quantiles or probabilities, or a record. CSV also takes scores.
    path
        Ends in ``.csv`` or ``.nc``. With ``{time}`` in it, or ``{time:%Y%m%d}``, each issue gets
        a file of its own, as Delft-FEWS needs.
    stamp
        For NetCDF. ``"end"`` dates each step by the moment it ends, as Delft-FEWS does, so that
        the flow of 5 May stands at 00:00 on 6 May. ``"label"`` keeps the record's labels.

    Returns
    -------
    list of pathlib.Path
        The files written.
    """
    suffix = Path(path).suffix.lower()
    require_choice("file type", suffix, (".csv", ".nc"))
    require_choice("stamp", stamp, ("end", "label"))
    data = as_dataset(data, "result").drop_vars(ANTECEDENT, errors="ignore")
    if "lag" in data.coords and not any("lag" in array.dims for array in data.values()):
        data = data.drop_vars("lag")
    if is_forecast(data) and "time" in data.coords and data.lead.dtype.kind == "m":
        data = as_forecast(data)
    lone = [n for n in ("catchment", *_ACROSS) if n in data.coords and n not in data.dims]
    data = data.expand_dims(lone)
    if "threshold_value" in data.coords and "units" not in data.threshold.attrs:
        data = data.reset_coords("threshold_value")  # the labels are not the flows
    if "weight" in data.coords:
        data = data.reset_coords("weight")
    _warn_of_lost_windows(data)
    written = []
    for target, part in _files(data, str(path)):
        with replacing(target) as scratch:
            if suffix == ".csv":
                _write_csv(part, scratch)
            else:
                fews.write(part, scratch, stamp)
        written.append(target)
    return written


def _warn_of_lost_windows(data: xr.Dataset) -> None:
    combined = [name for name, array in data.data_vars.items() if pairing.combination(array)]
    if combined and "valid_time" in data.coords and (windows(data) > DAY).any():
        warn(
            f"The file will not say that {listing(combined)} covers several days, and reopened it "
            "would be compared with the last one. To verify it later, save it with `to_netcdf`."
        )


def _files(data: xr.Dataset, path: str) -> Iterator[tuple[Path, xr.Dataset]]:
    if not _ISSUE.search(path):
        yield Path(path), data
        return
    if "valid_time" not in data.coords:
        raise InputError("{time} in the name stands for the issue time, and this is no forecast.")
    names = [_named_after(issue, path) for issue in data.indexes["time"]]
    if len(set(names)) < len(names):
        raise InputError(
            f"{path!r} gives several issues one name. Add the hour: {{time:%Y%m%d%H}}."
        )
    each = iter(names)
    for block in _blocks(data):
        for i in range(block.sizes["time"]):
            yield Path(next(each)), block.isel(time=[i])


def _named_after(issue: pd.Timestamp, path: str) -> str:
    return _ISSUE.sub(lambda match: issue.strftime(match[1] or "%Y%m%d%H%M"), path)


def _blocks(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """Compute each chunk of times once, and hand it on in pieces that are quick to format."""
    if "time" not in data.dims:
        yield data.compute()
        return
    chunks = data.unify_chunks().chunksizes.get("time", (data.sizes["time"],))
    per_time = sum(array.size for array in data.values()) / data.sizes["time"]
    length = math.ceil(_VALUES_AT_ONCE / max(per_time, 1))
    for end, size in zip(np.cumsum(chunks), chunks, strict=True):
        chunk = data.isel(time=slice(end - size, end)).compute()
        for start in range(0, size, length):
            yield chunk.isel(time=slice(start, start + length))


def _write_csv(data: xr.Dataset, path: Path) -> None:
    for name, array in data.data_vars.items():
        if len(across := set(array.dims) & set(_ACROSS)) > 1:
            raise InputError(
                f"{name!r} lies along both {listing(sorted(across))}. Select one of either, or "
                "leave it out with `drop_vars`."
            )
    times = [data[name].values for name in ("time", "valid_time") if name in data.coords]
    whole_days = all((t == t.astype("M8[D]")).all() for t in times if t.dtype.kind == "M")
    date_format = "%Y-%m-%d" if whole_days else "%Y-%m-%d %H:%M:%S"
    # The byte-order mark is what makes Excel read accents as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        for i, block in enumerate(_blocks(data)):
            _frame(block).to_csv(
                file, header=i == 0, index=False, date_format=date_format, float_format="%.7g"
            )


def _frame(data: xr.Dataset) -> pd.DataFrame:
    first = [dim for dim in ("time", "catchment", "lead") if dim in data.dims]
    rows = {dim: data.sizes[dim] for dim in (*first, *data.dims) if dim not in _ACROSS}

    def flat(variable: xr.Variable) -> np.ndarray:
        values = variable.set_dims(rows).transpose(*rows).values.ravel()
        return np.array(list(map(_as_text, values))) if values.dtype.kind in "OSUT" else values

    columns = {}
    for name in (*rows, *(["valid_time"] if "valid_time" in data.coords else [])):
        values = flat(data[name].variable)
        if values.dtype.kind == "m":
            name, values = f"{name} (h)", values / np.timedelta64(1, "h")
        columns["issue_time" if name == "time" and is_forecast(data) else name] = values
    for name, array in data.data_vars.items():
        dim = next((dim for dim in _ACROSS if dim in array.dims), None)
        unit = array.attrs.get("units")
        if name == "probability" and dim == "threshold":
            unit = data[dim].attrs.get("units")
        suffix = "" if unit in (None, "", "1") else f" ({unit})"
        if dim is None:
            columns[f"{name}{suffix}"] = flat(array.variable)
            continue
        for i, label in enumerate(data[dim].values):
            label = f"{label:.10g}" if isinstance(label, float) else label
            title = f"{name} {label}" if name == "threshold_value" else f"{name} {dim} {label}"
            columns[title + suffix] = flat(array.variable.isel({dim: i}))
    frame = pd.DataFrame({_as_text(title): values for title, values in columns.items()})
    return frame.assign(**{LABEL_COLUMNS[key]: fact for key, fact in _labelling(data).items()})


def _labelling(data: xr.Dataset) -> dict[str, Any]:
    """Give what the times say of the steps that they mark."""
    times = data.coords.get("valid_time" if is_forecast(data) else "time")
    return {} if times is None else {k: times.attrs[k] for k in LABEL_COLUMNS if k in times.attrs}


def _as_text(label: Any) -> str:
    """Keep a spreadsheet from running a label as a formula. `open_record` undoes this."""
    text = label.decode() if isinstance(label, bytes) else str(label)
    return f"'{text}" if _FORMULA.match(text) else text
