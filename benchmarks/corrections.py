"""Corrections of weather: speed and energy distance against xsdba, and skill at Innsbruck."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.timing import cpu_seconds
from xhydropost.weather.analogue import Analogue
from xhydropost.weather.mbcn import MBCn
from xhydropost.weather.quantile_mapping import QDM, QM
from xhydropost.weather.transfer import probabilities

SHARED = Path(__file__).parents[2] / "shared" / "data"
RATIO = ["pr", "dtr", "sfcWind", "huss"]


def cccma(shared):
    """Give the regional and global model for training, then the global and regional for testing."""
    data = xr.load_dataset(shared / "reference" / "cccma.nc")

    def dated(name, start):
        values = data[name].values
        time = pd.date_range(start, periods=len(values))
        labels = zip(data["variable"].values, data.unit.values, values.T, strict=True)
        return xr.Dataset(
            {str(v): ("time", column, {"units": str(u)}) for v, u, column in labels}, {"time": time}
        )

    return (
        dated("rcm_calibration", "1981"),
        dated("gcm_calibration", "1981"),
        dated("gcm_projection", "1993"),
        dated("rcm_projection", "1993"),
    )


def held_out_crps(forecast, record, method, start):
    later = forecast.time >= np.datetime64(start)
    test = forecast.isel(time=later)
    if method is not None:
        test = test.hydropost.apply(forecast.isel(time=~later).hydropost.fit(method, record))
    return {
        name: test.hydropost.verify(record, ["crps"], variable=name).crps.item()
        for name in ("temp", "precip")
    }


def xsdba_mbcn(observed, model, new, ratio):
    import xsdba

    # xsdba divides by zero on dry days unless they are jittered first.
    def stacked(data):
        wet = {
            name: xsdba.processing.jitter_under_thresh(data[name], "0.05 mm/d")
            for name in {"pr"} & set(data)
        }
        return xsdba.stack_variables(data.assign(wet))

    ref, hist, sim = map(stacked, (observed, model, new))
    fit = xsdba.MBCn.train(ref, hist, base_kws={"nquantiles": 50, "group": "time"}, n_iter=20)
    kinds = {name: {"kind": "*" if name in ratio else "+"} for name in observed.data_vars}
    return xsdba.unstack_variables(fit.adjust(sim, ref, hist, base_kws_vars=kinds).compute())


def xsdba_qdm(observed, model, new, kind):
    import xsdba

    with warnings.catch_warnings(action="ignore"):
        fit = xsdba.QuantileDeltaMapping.train(
            observed, model, nquantiles=probabilities(200), kind=kind
        )
        return fit.adjust(new, interp="linear")


def qdm_differences(shared, name):
    """Give quantiles of the difference from xsdba, in observed standard deviations."""
    series = [data[name] for data in cccma(shared)[:3]]
    if name == "pr":  # xsdba divides by dry days, and lets their ties shift all other ranks
        rng = np.random.default_rng(0)
        series = [x.where(x > 0.05, rng.uniform(0.01, 0.05, x.size)) for x in series]
    observed, model, new = series
    method = QDM(ratio=[name] if name in RATIO else [], max_ratio=1e3)
    ours = new.hydropost.apply(model.hydropost.fit(method, observed))[name]
    theirs = xsdba_qdm(observed, model, new, "*" if name in RATIO else "+")
    inside = (new > new.quantile(0.002)) & (new < new.quantile(0.998))  # the tables end differently
    return (abs(ours - theirs)[inside] / observed.std()).quantile([0.5, 0.99]).values


def energy_distances(shared, peer=True):
    observed, model, new, truth = cccma(shared)
    # xsdba wants periods of equal length.
    new, truth = (data.isel(time=slice(model.time.size)) for data in (new, truth))
    methods = {
        "qdm": QDM(ratio=RATIO),
        "mbcn": MBCn(ratio=RATIO),
        "mbcn, 20 rotations": MBCn(ratio=RATIO, iterations=20),
        "mbcn, whole period": MBCn(ratio=RATIO, whole_period=True),
    }
    results = {"raw": new}
    for name, method in methods.items():
        results[name] = new.hydropost.apply(model.hydropost.fit(method, observed))
    if peer:
        with warnings.catch_warnings(action="ignore"):
            results["xsdba MBCn"] = xsdba_mbcn(observed, model, new, RATIO)
    return {name: data.hydropost.energy_distance(truth).item() for name, data in results.items()}


def speed(sites=50, days=3650):
    rng = np.random.default_rng(0)

    def generated(shift):
        a, b, c = rng.standard_normal((3, days, sites))
        variables = {
            "pr": (np.exp(a + shift), "mm/d"),
            "tas": (280 + 5 * (b + shift * a), "K"),
            "dtr": (8 + c - shift * b, "K"),
        }
        return xr.Dataset(
            {k: (("time", "site"), v, {"units": unit}) for k, (v, unit) in variables.items()},
            {"time": pd.date_range("1981", periods=days), "site": np.arange(sites)},
        )

    observed, model, new = generated(0), generated(0.5), generated(0.6)

    def ours(method):
        return lambda: new.hydropost.apply(model.hydropost.fit(method, observed))

    contenders = {
        "xsdba MBCn": lambda: xsdba_mbcn(observed, model, new, ["pr"]),
        "mbcn": ours(MBCn(iterations=20)),
        "mbcn, whole period": ours(MBCn(iterations=20, whole_period=True)),
    }
    with warnings.catch_warnings(action="ignore"):
        return cpu_seconds(contenders, repeats=2)


def quebec(shared):
    """Score flow driven by the deterministic weather forecasts, plain and dressed."""
    record = xr.load_dataset(shared / "quebec-daily.nc")
    run = xr.load_dataset(shared / "quebec-weather.nc").isel(time=slice(None, -1, 3))
    model = record.sel(time=slice("2005", "2014")).hydropost.calibrate("gr4j", snow="degree-day")
    weather = {
        "single run": run,
        "dressed": run.hydropost.dress(),
        "not persistent": run.hydropost.dress(persistent=False),
    }
    return {
        name: forcing.hydropost.forecast(model, record).hydropost.verify(record).crps.squeeze()
        for name, forcing in weather.items()
    }


def main():
    print("Fit and apply: 3,650 generated days, 50 sites, 3 variables, 20 rotations")
    seconds = speed()
    for name, taken in seconds.items():
        print(f"  {name:22}{taken:6.2f} s {seconds['xsdba MBCn'] / taken:5.1f} x")
    print("QDM's difference from xsdba on cccma, in standard deviations: median, 99%")
    for name in ("tas", "dtr", "pr"):
        print(f"  {name:22}", qdm_differences(SHARED, name).round(4))
    print("Squared energy distance on the later period of cccma, 8 variables")
    for name, distance in energy_distances(SHARED).items():
        print(f"  {name:22}{distance:8.4f}")
    print("CRPS at Innsbruck from 2010 on: temperature, rain")
    forecast = xr.load_dataset(SHARED / "innsbruck-forecast.nc")
    record = xr.load_dataset(SHARED / "innsbruck-record.nc")
    methods = {
        "raw": None,
        "qm": QM(),
        "qm, season=91": QM(season=91),
        "qdm": QDM(),
        "mbcn": MBCn(),
        "mbcn, season=91": MBCn(season=91),
        "analogue": Analogue(),
        "analogue, draws=5": Analogue(draws=5),
    }
    for name, method in methods.items():
        scores = held_out_crps(forecast, record, method, "2010")
        print(f"  {name:22}{scores['temp']:6.2f}{scores['precip']:6.2f}")
    print("CRPS of flow in Quebec, 2015 and 2016, in mm at 1, 7 and 14 days")
    for name, crps in quebec(SHARED).items():
        print(f"  {name:22}", crps.values[[0, 6, 13]].round(3))


if __name__ == "__main__":
    main()
