"""``open_forecast``: from an archive of runs to one lazy, standard forecast."""

import dataclasses
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core.conventions import ANTECEDENT, DAY, is_forecast, time_step
from xhydropost.core.errors import InputError, listing, require_choice
from xhydropost.io import archives, mosaic
from xhydropost.io.archives import File
from xhydropost.io.mosaic import Piece
from xhydropost.weather import axes, outlines
from xhydropost.weather.aggregate import aggregate
from xhydropost.weather.catchments import to_catchments
from xhydropost.weather.hints import Hints
from xhydropost.weather.names import find_variables, require_stated
from xhydropost.weather.runs import join
from xhydropost.weather.standardize import finish, named, still_open


@dataclass(frozen=True)
class _Options:
    """The options of `open_forecast` that are not hints."""

    variables: str | Sequence[str] | None = None
    start: Any = None
    end: Any = None
    hour: int | None = None
    step: Any = None
    day_start: float | None = None
    storage_options: Mapping[str, Any] = field(default_factory=dict)
    xarray_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def asked(self) -> list[str]:
        return [self.variables] if isinstance(self.variables, str) else list(self.variables or ())

    def at_step(self, data: xr.Dataset) -> xr.Dataset:
        if self.step is None and self.day_start is None:
            return data
        return aggregate(data, "1D" if self.step is None else self.step, day_start=self.day_start)

    def no_run(self) -> InputError:
        return InputError(
            f"No run has start={self.start!r}, end={self.end!r} and hour={self.hour!r}."
        )


def open_forecast(source: Any, *, catchments: Any = None, **options: Any) -> xr.Dataset:
    """Open an archive of forecasts, lazily, under our names, units and time convention.

    Runs may be spread over files by issue, member, lead and variable, and may differ in their
    members and length; what a run lacks is NaN.

    Parameters
    ----------
    source
        An entry of an intake catalog of either format, a Dataset, or paths, folders, globs or URLs
        of Zarr, NetCDF, GRIB or tables. A path may mark what only its name says, as in
        ``"runs/{issue:%Y%m%d%H}_{member}.nc"``; a plain date or ``mem07`` is found unasked.
    catchments
        Polygons or points, as for `to_catchments`. Each grid is reduced to them before the runs
        are joined, so that the grid may differ between runs.
    **options
        These override what an entry states.

        ``names``, ``units``, ``issue``, ``accumulation``, ``label``
            As for `standardize`.
        ``step``, ``day_start``
            As for `aggregate`. The default is the archive's own step, unless its entry gives one:
            those of `catalog` are daily, and ``step=None`` undoes that.
        ``variables``
            Which to read, by our names or theirs. The default is those of ``precip``, ``temp``,
            ``pet`` and ``discharge`` that are there, or else all.
        ``start``, ``end``, ``hour``
            The first and last issue date, and the hour of the runs to keep.
        ``storage_options``, ``xarray_options``
            For fsspec (or Icechunk), and for `xarray.open_dataset`.

        Tables also take ``catchment``, ``dayfirst``, ``date_format``, ``timezone``, ``decimal``,
        ``missing``, ``encoding`` and ``sheet``, as in `open_record`, and ``variable``, which says
        what the columns hold whose headings name only a member.

    Returns
    -------
    xarray.Dataset
        A forecast over ``time``, ``lead``, the grid or ``catchment``, and ``member``.

    Examples
    --------
    >>> grid = xp.open_forecast(xp.catalog()["tutorial"])
    >>> weather = xp.open_forecast("runs/*.grib2", catchments="basins.geojson", step="1D")
    """
    preprocess = None
    if "intake" in sys.modules:  # without it there can be no entry, and it is slow to import
        source, stated, preprocess = import_module("xhydropost.io.catalogs").unpack(source)
        options = {**stated, **options}
    own = {f.name: options.pop(f.name) for f in dataclasses.fields(_Options) if f.name in options}
    how = _Options(**own)
    places = None if catchments is None else outlines.read(catchments)
    if isinstance(source, xr.Dataset | xr.DataArray):
        data = source if isinstance(source, xr.Dataset) else source.to_dataset()
        hints = _hints(options)
        opened = [(File(str(data.encoding.get("source", ""))), data)]
    else:
        files = archives.find(source, how.storage_options)
        if all(file.url.lower().endswith(archives.TABLES) for file in files):
            if places is not None:
                raise InputError("`catchments` reduces a grid, but tables hold none. Leave it out.")
            return _of_tables(files, how, options)
        hints = _hints(options)
        opened = list(_open(files, how, hints, preprocess))
    batches = mosaic.assemble(_pieces(opened, how, hints))
    if places is None:
        batches = _on_one_grid(batches)
    parts = [how.at_step(finish(batch, hints)) for batch in batches]
    return join(parts if places is None else [to_catchments(part, places) for part in parts])


def _hints(options: Mapping[str, Any]) -> Hints:
    known = [f.name for cls in (Hints, _Options) for f in dataclasses.fields(cls)]
    for name in options:
        require_choice("option", name, known)
    return Hints(**{name: value for name, value in options.items() if value is not None})


def _open(
    files: list[File], how: _Options, hints: Hints, preprocess: Any
) -> Iterator[tuple[File, xr.Dataset]]:
    for file in files:
        if "issue" in file.fields and not _within(np.array([file.fields["issue"]]), how).any():
            continue
        for data in archives.open_file(
            file.url, how.storage_options, how.xarray_options, lambda d: _chosen(d, how, hints)
        ):
            yield file, preprocess(data) if preprocess else data


def _chosen(data: xr.Dataset, how: _Options, hints: Hints) -> list[Hashable]:
    """Give, by their names, the variables that were asked for or else those that we know."""
    found = find_variables(data, hints)
    asked = how.asked or [*found, ANTECEDENT]
    theirs = [part for name in asked for part in found.get(name, [name])]
    return [name for name in theirs if name in data.data_vars]


def _pieces(opened: list[tuple[File, xr.Dataset]], how: _Options, hints: Hints) -> list[Piece]:
    """Name the axes and variables of each file, and keep the runs that were asked for."""
    placed = [(file, axes.name_places(data, hints)) for file, data in opened]
    choices = [_chosen(data, how, hints) for _, data in placed]
    pieces = []
    present: dict[Hashable, None] = {}
    recognised: set[str] = set()
    for (file, data), chosen in zip(placed, choices, strict=True):
        present.update(dict.fromkeys(data.data_vars))
        if any(choices) and not chosen:
            continue
        own = still_open(hints, data)
        if "issue" in file.fields and not axes.has_issue(data, own):
            own = dataclasses.replace(own, issue=file.fields["issue"])
        if "member" in file.fields and "member" not in data.dims:
            data = data.assign_coords(member=file.fields["member"])
        ours = "lead" in data.coords
        for run in axes.name_times(data, own, file.url, forecast=True):
            # What we wrote ourselves is kept whole.
            if chosen and (how.variables or not ours):
                run = run.drop_vars([name for name in run.data_vars if name not in chosen])
            found = find_variables(run, own)
            recognised.update(found)
            if (kept := _select(_without_levels(run), how)) is not None:
                pieces.append(Piece(named(archives.chunked(kept), found, own, ours), file.url))
    if not pieces:
        raise how.no_run()
    require_stated(hints, recognised, list(present))
    for name in how.asked:
        require_choice("variable", name, dict.fromkeys([*recognised, *map(str, present)]))
    return pieces


def _without_levels(run: xr.Dataset) -> xr.Dataset:
    """Drop the scalar levels of GRIB, which would pass for those of the other variables."""
    levels = {array.attrs.get("GRIB_typeOfLevel") for array in run.data_vars.values()}
    return run.drop_vars([name for name in levels if name in run.coords and not run[name].ndim])


def _within(times: np.ndarray, how: _Options) -> np.ndarray:
    index = pd.DatetimeIndex(times)
    kept = np.full(index.size, True) if how.hour is None else index.hour == how.hour
    try:
        # As in `sel`, an end of "2020" takes in the whole year.
        if how.start is not None:
            kept &= index >= pd.Period(str(how.start)).start_time
        if how.end is not None:
            kept &= index <= pd.Period(str(how.end)).end_time
    except ValueError:
        raise InputError(
            f"start and end must be dates, not {how.start!r} and {how.end!r}."
        ) from None
    return kept


def _select(run: xr.Dataset, how: _Options) -> xr.Dataset | None:
    times = run.time.values.ravel()
    if not is_forecast(run) and how.hour is not None:
        raise InputError("`hour` chooses among runs, but this is a record. For days, give `step`.")
    if not is_forecast(run) and how.step is not None and time_step(run) < DAY:
        times = times - np.timedelta64(1, "s")  # the hour up to midnight is of the day before
    kept = _within(times, how)
    if kept.all() or not kept.any():
        return run if kept.any() else None
    at = np.flatnonzero(kept)
    strides = np.unique(np.diff(at))
    stride = int(strides[0]) if strides.size else 1
    return run.isel(time=slice(at[0], at[-1] + 1, stride) if strides.size <= 1 else at)


def _on_one_grid(batches: list[xr.Dataset]) -> list[xr.Dataset]:
    first = batches[0]
    for other in batches[1:]:
        if mosaic.grid_key(other) != mosaic.grid_key(first):
            raise InputError(
                f"The runs are on different grids: {_describe(first)}, but {_describe(other)}. "
                "Pass `catchments=` to reduce each grid before they are joined."
            )
    return [mosaic.on_grid_of(batch, first) for batch in batches]


def _describe(run: xr.Dataset) -> str:
    cells = [
        f"{n} {listing(run[n].values.ravel()[:4], 3)}" for n in ("lat", "lon") if n in run.coords
    ]
    return f"that of {pd.Timestamp(run.time.values[0])} has {' and '.join(cells) or 'no grid'}"


def _of_tables(files: list[File], how: _Options, options: Mapping[str, Any]) -> xr.Dataset:
    read = import_module("xhydropost.io.forecast_tables").read_forecast_table
    for name in options:
        require_choice("option for a table", name, [*signature(read).parameters][1:])
    parts = []
    for file in files:
        stated = {"issue": file.fields["issue"]} if "issue" in file.fields else {}
        if (part := _select(read(file.url, **{**stated, **options}), how)) is None:
            continue
        part = how.at_step(part)
        for name in how.asked:
            require_choice("variable", name, map(str, part.data_vars))
        parts.append(part[how.asked] if how.asked else part)
    if not parts:
        raise how.no_run()
    return join(parts)
