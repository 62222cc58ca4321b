"""Saying where a record is, and making one record of several files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core import units as cf
from xhydropost.core.conventions import DAY, ZERO, as_record, describe, step_end, time_step
from xhydropost.core.errors import InputError, listing
from xhydropost.io.tables.headers import FLOWS
from xhydropost.io.tables.series import PLACE_UNITS


def with_places(record: xr.Dataset, facts: Mapping[str, Any]) -> xr.Dataset:
    """Add the ``catchment``, ``area``, ``lat`` and ``lon`` that are among some facts."""
    if "catchment" in facts:
        if record.sizes.get("catchment", 1) > 1:
            raise InputError(
                f"`catchment` names a lone site, but there are {listing(record.catchment.values)}. "
                "Pick among them afterwards, with `sel(catchment=...)`."
            )
        if "catchment" not in record.dims:
            along = [n for n in PLACE_UNITS if n in record.coords and record[n].ndim == 0]
            record = record.reset_coords(along).drop_vars("catchment", errors="ignore")
            record = record.expand_dims("catchment", -1).set_coords(along)
        record = record.assign_coords(catchment=np.array([facts["catchment"]], object))
    names = list(record.catchment.values) if "catchment" in record.dims else []
    for key in (key for key in PLACE_UNITS if key in facts):
        value = facts[key]
        if isinstance(value, Mapping):
            if not names or set(names) - set(value):
                raise InputError(
                    f"`{key}` is given for {listing(value)}, not for {listing(names)}."
                )
            value = [value[name] for name in names]
        elif len(names) > 1 and key == "area":
            raise InputError(f"Give an `area` for each of {listing(names)}, as a mapping.")
        values = np.broadcast_to(np.asarray(value, float), (len(names),) if names else ())
        if not (
            values > 0 if key == "area" else abs(values) <= (90 if key == "lat" else 360)
        ).all():
            raise InputError(f"{value} is not a possible `{key}`.")
        dims = ("catchment",) if names else ()
        record = record.assign_coords({key: (dims, values.copy(), {"units": PLACE_UNITS[key]})})
    return record


def joined(records: list[xr.Dataset]) -> xr.Dataset:
    """Join files that hold other variables, other periods or other gauges."""
    if not records:
        raise InputError("No file was given.")
    if len(records) == 1:
        return records[0]
    # A file of one row, such as today's, has the step of the others.
    steps = {time_step(record) for record in records if record.sizes["time"] > 1}
    if not steps:
        times = np.unique([record.time.values[0] for record in records])
        steps = {time_step(xr.Dataset(coords={"time": times})) if times.size > 1 else DAY}
    if len(steps) > 1:
        raise InputError(f"The files have steps of {listing(map(describe, sorted(steps)))}.")
    step = steps.pop()
    apart = [(record.time.values[0] - records[0].time.values[0]) % step for record in records]
    if len({step_end(record.time, step) for record in records}) > 1 or set(apart) != {ZERO}:
        raise InputError(
            "The files' steps cover different windows. If they are in fact the same, state "
            "`label` and `day_start`."
        )
    names = {name for r in records if "catchment" in r.dims for name in r.catchment.values}
    if len(names) == 1:
        records = [with_places(record, {"catchment": next(iter(names))}) for record in records]
    elif names and any(f in r for r in records if "catchment" not in r.dims for f in FLOWS):
        raise InputError(
            f"One file has flows of no named gauge, and others are of {listing(sorted(names))}. "
            "Give it a column of gauges."
        )
    first: dict[Any, xr.DataArray] = {}
    for record in records:
        for name, array in record.data_vars.items():
            record[name] = cf.convert_like(array, first.setdefault(name, array), step=step).variable
    try:
        merged = xr.merge(records, join="outer", compat="no_conflicts", combine_attrs="override")
    except xr.MergeError as error:
        raise InputError(
            f"The files disagree where they overlap ({str(error).split('.')[0]}). Open them one "
            "by one, each with its own `catchment` or `names`."
        ) from None
    return as_record(merged) if merged.sizes["time"] > 1 else merged
