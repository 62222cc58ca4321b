"""A hindcast as one HTML file that needs nothing else."""

import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from xhydropost._version import __version__
from xhydropost.core.conventions import Data, as_record, describe, require_variable
from xhydropost.core.errors import InputError
from xhydropost.core.files import replacing
from xhydropost.core.labels import match
from xhydropost.plots.layout import axis_label, thinned
from xhydropost.report import figures

_NEEDED = ("crps", "coverage", "pit")
_MOST_CATCHMENTS = 20
_MOST_LEADS = 15
_REFERENCES = {"raw": "the raw forecast", "log-sinh": "a log-sinh climatology"}


def write_report(
    hindcast: xr.Dataset,
    record: Data,
    path: str | os.PathLike[str],
    *,
    title: str = "Streamflow hindcast",
    notes: Sequence[str] = (),
) -> Path:
    """Write a hindcast's scores and figures as one self-contained HTML file.

    Parameters
    ----------
    hindcast
        From `hindcast`, with its default metrics. If it is lazy, compute or save it first, or
        each figure will compute its part again.
    record
        The observations.
    path
        The file to write.
    title
        The heading.
    notes
        Cautions to show at the top, such as the warnings that the run gave.

    Returns
    -------
    pathlib.Path
        The file written. The first 20 catchments have figures, and all are in its tables.
    """
    if absent := [name for name in ("discharge", *_NEEDED) if name not in hindcast]:
        raise InputError(
            f"A report needs the result of `hindcast` with the metrics {', '.join(_NEEDED)}, but "
            f"this lacks {', '.join(absent)}."
        )
    if extra := set(hindcast.crps.dims) - {"method", "lead", "catchment"}:
        raise InputError(f"A report is of catchments only. Select one {extra.pop()!r} first.")
    record = as_record(record)
    record = match(require_variable(record, "discharge", "record"), hindcast, "record").to_dataset()
    scores = hindcast[[*_NEEDED, "pairs"]]
    scores = scores.assign(crpss=hindcast.get("crpss", scores.crps * np.nan)).compute()
    if hindcast.sizes.get("raw_member", 1) == 1:  # a single value has no limits to fall within
        scores["coverage"] = scores.coverage.where(scores["method"] != "raw")
    table = _table(scores)
    has_places = "catchment" in table.dims
    overall = table.median("catchment") if has_places else table
    places = range(table.sizes.get("catchment", 1))
    each = [{"catchment": i} if has_places else {} for i in places]
    reference = hindcast.attrs.get("reference", "climatology")
    source = resources.files(__name__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=title,
        notes=notes,
        setup=_setup(hindcast, record),
        crps_label=axis_label(scores.crps, "CRPS"),
        reference=_REFERENCES.get(reference, reference),
        overall=_rows(overall),
        skill=figures.skill(scores),
        several=len(places) > 1,
        places=[_place(hindcast, scores, table, record, at, i) for i, at in enumerate(each)],
        version=__version__,
    )
    with replacing(path) as scratch:
        scratch.write_text(page, "utf-8")
    return Path(path)


def _table(scores: xr.Dataset) -> xr.Dataset:
    """Set the raw and the processed scores side by side."""
    raw, done = (scores.drop_vars("pit").isel({"method": i}, drop=True) for i in (0, 1))
    return xr.Dataset(
        {
            "raw_crps": raw.crps,
            "crps": done.crps,
            "gain": 1 - done.crps / raw.crps,
            "raw_skill": raw.crpss,
            "skill": done.crpss,
            "coverage": done.coverage,
            "pairs": done.pairs,
        }
    )


def _rows(table: xr.Dataset) -> list[dict[str, Any]]:
    table = thinned(table, _MOST_LEADS)
    formats = {
        "raw_crps": "#.3g",
        "crps": "#.3g",
        "gain": ".0%",
        "coverage": ".0%",
        "pairs": ",.0f",
    }

    def text(name: str, value: float) -> str:
        if not np.isfinite(value):
            return "–"
        spec = ",.0f" if name.endswith("crps") and value >= 100 else formats.get(name, ".2f")
        return format(value, spec).replace("-", "−")

    return [
        {"lead": describe(lead), "worse": table.gain.values[i] < 0}
        | {str(name): text(str(name), array.values[i]) for name, array in table.items()}
        for i, lead in enumerate(table.lead.values)
    ]


def _setup(hindcast: xr.Dataset, record: xr.Dataset) -> dict[str, Any]:
    def day(time: Any) -> str:
        return f"{pd.Timestamp(time).day} {pd.Timestamp(time):%B %Y}"

    return {
        "model": hindcast.attrs.get("model", "outside"),
        "method": hindcast.attrs["method"],
        "weather": hindcast.attrs.get("weather"),
        "raw_is_ensemble": hindcast.sizes.get("raw_member", 1) > 1,
        "split": day(hindcast.attrs["split"]),
        "first": day(hindcast.time.values[0]),
        "last": day(hindcast.time.values[-1]),
        "issues": f"{hindcast.sizes['time']:,}",
        "members": hindcast.sizes["member"],
        "generated": "generated" in str(record.attrs.get("source", "")),
    }


def _place(
    hindcast: xr.Dataset,
    scores: xr.Dataset,
    table: xr.Dataset,
    record: xr.Dataset,
    at: dict[str, int],
    number: int,
) -> dict[str, Any]:
    own = table.isel(at)
    name = str(own.catchment.values) if "catchment" in own.coords else None
    drawn = None
    if number < _MOST_CATCHMENTS and own.crps.notnull().any():
        flow = hindcast[["discharge"]].isel(at).compute()
        gauge = record.isel(at, missing_dims="ignore").compute()
        drawn = figures.of_catchment(flow, scores.isel(at), gauge)
    return {"name": name, "rows": _rows(own), "figures": drawn}
