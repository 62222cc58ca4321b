"""Finding a forecast or a simulation whose times are off by a step."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xhydropost.core import adapter, pairing
from xhydropost.core.conventions import Data, describe, is_forecast, is_summed, time_step, windows
from xhydropost.core.errors import InputError, listing, require_count, warn
from xhydropost.verification.cases import Kind
from xhydropost.verification.inputs import Paired, Prediction, pair_up
from xhydropost.verification.options import Options
from xhydropost.verification.scoring import score_paired
from xhydropost.verification.table import lookup

_LEADS = 4  # later ones have too little skill to tell one step from the next
_FEWEST_PAIRS = 30
_STANDARD_ERRORS = 3.0
_LEAST_CORRELATION = 0.3
_LEAST_SYMMETRY = 0.75
_TIME_ZONES = np.timedelta64(14, "h")
_MOST_STEPS = 14


def check_timing(
    forecast: Data, record: Data, *, variable: str | None = None, steps: int | None = None
) -> xr.Dataset:
    """Look for a forecast or a simulation that is shifted in time against its record.

    That comes from mixing up the start and end of a day, issue and valid time, or time zones. The
    step-to-step changes of the two are correlated at each shift. A shift is reported, with a
    `DataWarning` when it is computed, if its correlation is high, is clearly above that with no
    shift, and falls off on both sides as it would if whole steps were the cause. Each
    catchment is judged on its own data.

    Parameters
    ----------
    forecast
        A forecast, whose first four leads are used, or a simulation.
    record
        Observations.
    variable
        The default is ``discharge``, or the only variable that both have.
    steps
        The largest shift to look for, in steps of the record. The default covers a time zone's 14
        hours, but is at least 2 and at most 14.

    Returns
    -------
    xarray.Dataset
        ``shift``: the steps to add to the forecast's times, which is 0 unless the evidence is
        clear, and NaN with too few pairs. ``correlation`` is along ``offset``, in steps.
    """
    paired = pair_up(forecast, record, variable, seed=0)
    values, series = paired.forecast.values, paired.series
    if is_summed(values):
        raise InputError("Totals over months hide a shift of a step. Check before summing.")
    step = time_step(series)
    if steps is None:
        steps = int(np.clip(np.ceil(_TIME_ZONES / step), 2, _MOST_STEPS))
    require_count("steps", steps)
    offsets = np.arange(-steps - 1, steps + 2)
    ours, theirs = _changes(paired, xr.DataArray(offsets, {"offset": offsets}))
    scores = score_paired(
        replace(paired, forecast=Prediction(ours, Kind("single")), observed=theirs),
        None,
        lookup("correlation"),
        Options(dim=[dim for dim in ("time", "lead") if dim in ours.dims]),
    )

    # Flow forecast at a single lead may rightly look most like the last flow that was known.
    earliest = -steps
    if values.sizes.get("lead") == 1 and values.name not in ("precip", "temp"):
        earliest = max(earliest, 1 - int(values.lead.values[0] // step))
    role = f"{values.name} {'forecast' if is_forecast(values) else 'simulation'}"
    lazy = scores.correlation.chunks is not None
    inputs = {name: (scores[name], ["offset"]) for name in ("correlation", "pairs")}
    if "catchment" in scores.coords:
        inputs["names"] = (scores.catchment.astype(str), [])
    shift = adapter.run(
        partial(_judge, offsets, earliest, partial(_report, role, step, lazy)),
        inputs,
        {"shift": adapter.Out(attrs={"long_name": "steps to add to the times"})},
        vectorized=True,
    )
    return shift.assign(correlation=scores.correlation.drop_attrs(deep=False))


def _changes(paired: Paired, offset: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the changes of both, the record's at each offset, with their floods toned down.

    A forecast's are from lead to lead, which leaves out what it knew at issue. With one lead,
    its values have to do.
    """
    ours, along = paired.forecast.values, "time"
    if is_forecast(ours):
        ours = ours.assign_coords(window=windows(ours, time_step(paired.series)))
        ours, along = ours.isel(lead=slice(_LEADS)), "lead"
        theirs = pairing.values_at(paired.series, ours, offset, like=ours)
    else:
        positions = ours.time.reset_coords(drop=True).copy(data=range(ours.time.size)) + offset
        theirs = adapter.gather(paired.observed, positions, like=ours)
    ours = ours.mean("member") if "member" in ours.dims else ours
    if ours.sizes[along] == 1:
        return ours, theirs
    # Scaled down, which correlation ignores, so that no change can look like a code such as -99.
    changes = ours.diff(along) * 2.0**-40, theirs.diff(along) * 2.0**-40
    ours, theirs = (change / (abs(change) ** 0.5).where(change != 0, 1) for change in changes)
    return ours, theirs


def _judge(
    offsets: np.ndarray,
    earliest: int,
    report: partial,
    correlation: np.ndarray,
    pairs: np.ndarray,
    names: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Give each place's shift, which is NaN without enough pairs."""
    usable = (pairs >= _FEWEST_PAIRS) & ~np.isnan(correlation)
    known = usable[..., 1:-1].all(axis=-1)
    curves, sizes = np.where(usable, correlation, -1.0)[known], np.maximum(pairs[known], 1)
    found = np.full(known.shape, np.nan)
    found[known] = _clear_shift(offsets, earliest, curves, sizes)
    report(found, names)
    return {"shift": found}


def _clear_shift(
    offsets: np.ndarray, earliest: int, curves: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """Give the offset at which each curve of correlations peaks if that is clear, and else 0."""
    z, row = np.arctanh(np.clip(curves, -0.999, 0.999)), np.arange(len(curves))
    best, zero = z.argmax(axis=1), -offsets[0]
    shift = offsets[best]
    beyond = np.clip(best + np.sign(shift), 0, offsets.size - 1)
    gain = z[row, best] - z[:, zero]
    return shift * (
        (earliest <= shift)
        & (shift < offsets[-1])
        & (curves[row, best] > _LEAST_CORRELATION)
        & (gain > _STANDARD_ERRORS * np.sqrt(1 / pairs[row, best] + 1 / pairs[:, zero]))
        & (gain > _LEAST_SYMMETRY * (z[row, best] - z[row, beyond]))
    )


def _report(
    role: str, step: np.timedelta64, lazy: bool, found: np.ndarray, names: np.ndarray | None
) -> None:
    """Warn of the shifts in one block. A ``lazy`` check may have other blocks."""
    for shift in np.unique(found[np.abs(found) > 0]):
        here = found == shift
        where = f" at {here.sum()} of {found.size} places" if found.ndim else ""
        if found.ndim and names is not None:
            where += f" ({listing(dict.fromkeys(np.broadcast_to(names, here.shape)[here]))})"
        if found.ndim and lazy:
            where += " in one chunk; the `shift` in the result covers all chunks"
        warn(
            f"The {role} fits the record clearly better {describe(abs(int(shift)) * step)} "
            f"{'later' if shift > 0 else 'earlier'}{where}. Check that both label a step by the "
            "same side and in the same time zone, and that issue and valid times are not mixed up. "
            "If they are right, the model is that far out of time."
        )
