"""Putting together runs that are spread over files by member, lead or variable."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from hashlib import blake2b
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.conventions import ZERO, describe, is_forecast
from xhydropost.core.errors import InputError, listing
from xhydropost.weather import filenames
from xhydropost.weather.names import SINCE
from xhydropost.weather.runs import concat, in_order

T = TypeVar("T")


@dataclass(frozen=True)
class Piece:
    """What one file holds of a forecast, under our names."""

    data: xr.Dataset
    url: str


def assemble(pieces: list[Piece]) -> list[xr.Dataset]:
    """Give as few Datasets as there are grids, sets of leads and ways of storing the variables."""
    if not is_forecast(pieces[0].data):
        return [_record([piece.data for piece in pieces])]
    runs = [_run(group) for group in _grouped(pieces, lambda p: _labels(p.data, "time"))]
    return [in_order(concat(alike, "time"), "time") for alike in _grouped(runs, _layout)]


def grid_key(data: xr.Dataset) -> Hashable:
    """Give a value that is equal for equal cells, in either longitude convention."""
    if "catchment" in data.dims or not {"lat", "lon"} <= set(data.coords):
        return None
    lat, lon = data.lat.values.astype(float), data.lon.values.astype(float)
    degrees = np.append(lat.round(3) + 0.0, (lon % 360).round(3) % 360)
    return lat.shape, lon.shape, blake2b(degrees.tobytes()).digest()


def on_grid_of(data: xr.Dataset, first: xr.Dataset) -> xr.Dataset:
    """Give equal cells equal labels, so that they align."""
    if grid_key(first) is None:
        return data
    return data.assign_coords(lat=first.lat.variable, lon=first.lon.variable)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _labels(data: xr.Dataset, dim: str) -> tuple | None:
    return tuple(data[dim].values.ravel()) if dim in data.coords else None


def _record(parts: list[xr.Dataset]) -> xr.Dataset:
    """Put together a reanalysis that is spread over files by period and variable."""
    if len({grid_key(part) for part in parts}) > 1:
        raise InputError("The files are on different grids. Open them apart.")
    groups = _grouped((on_grid_of(part, parts[0]) for part in parts), frozenset)
    for group in groups:
        for name in group[0].data_vars:
            _require_one_unit(name, group)
        if len({(p.time.attrs.get("label"), p.time.attrs.get("day_start")) for p in group}) > 1:
            raise InputError("The files label their steps differently. Open them apart.")
    return _merged([in_order(concat(group, "time"), "time") for group in groups])


def _merged(parts: list[xr.Dataset]) -> xr.Dataset:
    if len({name for part in parts for name in part.data_vars}) < sum(map(len, parts)):
        raise InputError(
            "The files hold overlapping sets of variables. Choose some with `variables=`."
        )
    return xr.merge(parts, join="outer", compat="override", combine_attrs="override")


def _layout(run: xr.Dataset) -> Hashable:
    """Give all that must be equal for runs to be converted as one."""
    variables = {
        name: (array.dims, array.attrs.get("units"), array.attrs.get("accumulation"))
        for name, array in run.data_vars.items()
    }
    coords = {
        name: coord.values.tobytes() if "time" not in coord.dims and "lead" in coord.dims else ()
        for name, coord in run.coords.items()
    }
    places = [
        run[d].values.astype(str).tobytes() for d in ("lat", "lon", "catchment") if d in run.indexes
    ]
    labels = str(run.valid_time.attrs) if "valid_time" in run.coords else None
    return frozenset(variables.items()), frozenset(coords.items()), grid_key(run), *places, labels


def _run(pieces: list[Piece]) -> xr.Dataset:
    """Put together the pieces that have the same issue times."""
    if len(pieces) == 1:
        return _with_dimensions(pieces[0].data)
    for piece in pieces[1:]:
        if grid_key(piece.data) != grid_key(pieces[0].data):
            raise InputError(
                f"{pieces[0].url} and {piece.url} are parts of one run, but on different grids. "
                "Open them apart."
            )
    by_variable = defaultdict(list)
    for piece in pieces:
        data = on_grid_of(piece.data, pieces[0].data)
        for name in data.data_vars:
            others = [other for other in data.data_vars if other != name]
            unused = [c for c in data.coords if str(c).endswith(SINCE) and c != f"{name}{SINCE}"]
            by_variable[name].append(Piece(data.drop_vars(others + unused), piece.url))
    variables = [_variable(name, parts) for name, parts in by_variable.items()]
    _require_same_steps(variables)
    return _merged(variables)


def _variable(name: Hashable, pieces: list[Piece]) -> xr.Dataset:
    _require_one_unit(name, [piece.data for piece in pieces])
    pieces = _with_members(pieces)
    _require_distinct(name, pieces)
    members = [
        in_order(concat([_with_dimensions(p.data) for p in group], "lead"), "lead")
        for group in _grouped(pieces, lambda p: _labels(p.data, "member"))
    ]
    # A member that lacks a file also lacks what the others know of that lead.
    members.sort(key=lambda member: -member.sizes["lead"])
    return in_order(concat(members, "member"), "member")


def _require_one_unit(name: Hashable, parts: list[xr.Dataset]) -> None:
    if len(units := {part[name].attrs.get("units") for part in parts}) > 1:
        raise InputError(f"The files hold {name!r} in {listing(units)}. Open them apart.")


def _with_members(pieces: list[Piece]) -> list[Piece]:
    """Number from their names the files that label no member."""
    if any("member" in p.data.coords or "member" in p.data.dims for p in pieces):
        return pieces
    numbers = [filenames.member_in(piece.url) for piece in pieces]
    if None in numbers or len(set(numbers)) == 1:
        return pieces
    return [
        Piece(piece.data.assign_coords(member=number), piece.url)
        for piece, number in zip(pieces, numbers, strict=True)
    ]


def _require_distinct(name: Hashable, pieces: list[Piece]) -> None:
    seen: dict[tuple, str] = {}
    for piece in pieces:
        for member in _labels(piece.data, "member") or (None,):
            for lead in _labels(piece.data, "lead") or ():
                if (member, lead) in seen:
                    issue = pd.Timestamp(piece.data.time.values.ravel()[0])
                    raise InputError(
                        f"{seen[member, lead]} and {piece.url} both hold {name!r} of the run of "
                        f"{issue} at {describe(lead)}. If they are members, mark that in the "
                        "path, as in 'run_{member}.nc'. If not, narrow the paths to one of them."
                    )
                seen[member, lead] = piece.url


def _require_same_steps(variables: list[xr.Dataset]) -> None:
    leads = [data.lead.values[data.lead.values > ZERO] for data in variables]
    longest = max(leads, key=len)
    for data, own in zip(variables, leads, strict=True):
        if not np.array_equal(own, longest[: own.size]):
            raise InputError(
                f"{listing(data.data_vars)} lacks leads of "
                f"{listing(map(describe, np.setdiff1d(longest, own)), 3)}, which another variable "
                "has. Open each with `variables=` and a common `step`, then merge them."
            )


def _with_dimensions(data: xr.Dataset) -> xr.Dataset:
    if "member" in data.dims and "member" not in data.coords:
        data = data.assign_coords(member=np.arange(data.sizes["member"]))
    for dim in ("member", "lead", "time"):
        if dim in data.coords and dim not in data.dims:
            along = [c for c in data.coords if dim == "lead" and str(c).endswith(SINCE)]
            data = data.expand_dims(dim)
            data = data.assign_coords({c: ("lead", data[c].values.ravel()) for c in along})
    return data
