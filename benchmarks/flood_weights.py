"""DEC and its three comparators on Hupsel's floods, with 5,000 sets of GR4H.

The sets are weighted on the first half of the events and judged on the second half.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xhydropost as xp
from benchmarks.cases import DATA

EVENTS, BEFORE, AFTER = 12, pd.Timedelta("1D"), pd.Timedelta("3D")
PERCENT = 20
METHODS = {
    "GLUE": xp.GLUE(),
    "Croke": xp.Croke(),
    "Limits of acceptability, 85%": xp.LimitsOfAcceptability(),
    "Limits of acceptability, 60%": xp.LimitsOfAcceptability(inside=0.6),
    "DEC": xp.DEC(),
}


def floods(record):
    """The largest peaks after half a year of warm-up, in order, with no two events overlapping."""
    flow, events = record.discharge.to_series()["2011-07":].dropna(), []
    for _ in range(EVENTS):
        peak = flow.idxmax()
        events.append((peak - BEFORE, peak + AFTER))
        flow = flow[abs(flow.index - peak) > BEFORE + AFTER]
    return sorted(events)


def steps_in(record, events):
    return np.concatenate([record.time.sel(time=slice(*event)).values for event in events])


def main():
    record = xr.load_dataset(DATA / "hupsel.nc").isel(catchment=0)
    record = record.hydropost.discharge_uncertainty(percent=PERCENT)
    events = floods(record)
    training, testing = events[: EVENTS // 2], events[EVENTS // 2 :]
    sample = record.hydropost.calibrate(
        "gr4h", method=xp.MonteCarlo(sets=5000), periods=training, warmup="180D", progress=False
    )
    simulations = record.hydropost.simulate(sample.chunk(parameter_set=250))
    simulations = simulations.sel(time=steps_in(record, events)).compute(scheduler="synchronous")
    seen = record.sel(time=steps_in(record, testing)).dropna("time")
    tolerated = xp.DEC().tolerated(seen.discharge, record.discharge.mean())

    print(
        "| Method | Effective sets | NSE of the median | Observations in the 90% band "
        "| Band width over mean flow | Median acceptable to DEC |\n" + "|---" * 6 + "|"
    )
    for name, method in METHODS.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xp.DataWarning)
            weighed = simulations.hydropost.weigh(record, method, periods=training)
        if weighed.status:
            print(f"| {name} | 0 | | | | |")
        else:
            band = weighed.sel(time=seen.time).hydropost.bands().discharge
            low, median, high = band.transpose("quantile", ...).drop_vars("quantile")
            observed = seen.discharge
            nse = 1 - ((median - observed) ** 2).mean() / observed.var()
            inside = ((observed >= low) & (observed <= high)).mean()
            distance = np.maximum(seen.discharge_lower - median, median - seen.discharge_upper)
            print(
                f"| {name} | {1 / (weighed.weight**2).sum():.0f} | {nse:.2f} | {inside:.0%} "
                f"| {(high - low).mean() / observed.mean():.2f} "
                f"| {(distance <= tolerated).mean():.0%} |"
            )
        for warning in caught:
            print("   ", warning.message)


if __name__ == "__main__":
    main()
