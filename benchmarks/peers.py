"""The stages that other packages cover, written as a user would today, beside the same job here.

Quantile-map generated ensembles, calibrate GR4J, run each member from its issue's state, and score.
The peers are xsdba, spotpy driving grsuite's compiled GR4J, and xskillscore.
"""

import warnings

import numpy as np
import xarray as xr
import xsdba
import xskillscore
from grsuite._kernels import run_gr4j

import xhydropost as xp
from benchmarks.calibration import sce_ua
from benchmarks.models import grsuite_state
from benchmarks.timing import cpu_seconds

CATCHMENTS, LEADS, MEMBERS, SPLIT = 8, 15, 51, "2005-12-31"


def ours(record, weather):
    past = record.sel(time=slice(SPLIT))
    correction = weather.sel(time=slice(SPLIT)).hydropost.fit("qm", past)
    corrected = weather.sel(time=slice(SPLIT, None)).hydropost.apply(correction)
    model = past.hydropost.calibrate("gr4j", objective="nse_sqrt", progress=False)
    return corrected.hydropost.forecast(model, record).hydropost.verify(record, "crps").crps


def mapped(record, precip):
    """xsdba cannot pool members, so they are laid end to end on a made-up time axis."""

    def pooled(values):
        values = values.transpose("lead", "catchment", ...)
        flat = values.values.reshape(*values.shape[:2], -1)
        time = xr.date_range("1900", periods=flat.shape[-1], freq="h")
        array = xr.DataArray(
            flat, {"time": time}, ("lead", "catchment", "time"), attrs={"units": "mm"}
        )
        return xsdba.processing.jitter_under_thresh(array, "0.01 mm")

    past, later = precip.sel(time=slice(SPLIT)), precip.sel(time=slice(SPLIT, None))
    observed = observed_at(record.precip, past).broadcast_like(past)
    fit = xsdba.EmpiricalQuantileMapping.train(
        pooled(observed), pooled(past), nquantiles=50, kind="*"
    )
    later = later.transpose("lead", "catchment", ...)
    return later.copy(
        data=fit.adjust(pooled(later))
        .transpose("lead", "catchment", ...)
        .values.reshape(later.shape)
    )


def observed_at(series, forecast):
    return series.rename(time="day").sel(day=forecast.valid_time).drop_vars("day")


def theirs(record, weather):
    precip = mapped(record, weather.precip).transpose("catchment", "time", "member", "lead")
    flow, rain = np.empty(precip.shape), np.ascontiguousarray(precip.values)
    ends = record.indexes["time"].get_indexer(precip.time.values) + 1
    for c in range(CATCHMENTS):
        river = record.isel(catchment=c)
        x = sce_ua(river.sel(time=slice(SPLIT))).parameters
        p, e = (np.ascontiguousarray(river[name].values) for name in ("precip", "pet"))
        state, start = grsuite_state(x), 0
        for t, end in enumerate(ends):
            state, start = run_gr4j(p[start:end], e[start:end], x, state)[1], end
            for m in range(MEMBERS):
                flow[c, t, m] = run_gr4j(rain[c, t, m], e[end : end + LEADS], x, state.copy())[0][
                    :, -1
                ]
    flow = precip.copy(data=flow)
    return xskillscore.crps_ensemble(observed_at(record.discharge, flow), flow, dim="time")


def main():
    warnings.simplefilter("ignore")
    record = xp.tutorial.record(CATCHMENTS, 10)
    weather = xp.tutorial.weather(record, leads=LEADS, members=MEMBERS)[["precip"]]
    scores = {}
    work = {
        f.__name__: lambda f=f: scores.update({f.__name__: f(record, weather)})
        for f in (ours, theirs)
    }
    seconds = cpu_seconds(work, repeats=3)
    for name, value in seconds.items():
        print(f"{name}: {value:.2f} s, mean CRPS {scores[name].mean().item():.3f} mm/day")
    print(f"{seconds['theirs'] / seconds['ours']:.1f} times as fast")


if __name__ == "__main__":
    main()
