"""LS-MoM against maximum likelihood, and its forecasts against HUP's."""

import numpy as np

from benchmarks import cases
from xhydropost.calibration.likelihoods import BoxCoxAR1
from xhydropost.calibration.objectives import BoxCoxRMSE
from xhydropost.processors.ls_mom import LSMoM

METRICS = ["reliability", "precision", "volumetric_bias"]


def both_ways(record, past, snow=None, offset=0.0):
    """Estimate both stages by LS-MoM and by maximum likelihood, with the same optimiser."""
    training = record.sel(time=past)
    options = {"snow": snow, "method": "least-squares", "progress": False}
    first = {
        "moments": {"objective": BoxCoxRMSE(power=0.2, offset=offset)},
        "likelihood": {"objective": BoxCoxAR1(power=0.2, offset=offset), "fixed": {"error_phi": 0}},
    }
    results = []
    for estimator, stage in first.items():
        model = training.hydropost.calibrate("gr4j", **stage, **options)
        simulation = record.hydropost.simulate(model)
        warm = simulation.sel(time=past).isel(time=slice(365, None))
        fit = warm.hydropost.fit(LSMoM(power=0.2, offset=offset, estimator=estimator), training)
        later = simulation.isel(time=slice(training.time.size, None))
        scores = later.hydropost.apply(fit).hydropost.verify(record, METRICS)[METRICS]
        results.append(scores.assign(phi=fit.phi, sigma_y=fit.sigma_y, runs=model.runs))
    return results


def report(ours, likely):
    for name in ("phi", "sigma_y"):
        apart = 100 * abs(ours[name] / likely[name] - 1)
        print(f"  {name:16} apart, in %:", np.sort(apart).round(2))
    for name in ("runs", *METRICS):
        print(f"  {name:16} {ours[name].median():8.3f} {likely[name].median():8.3f} (medians)")


def main():
    for country, (first, snow) in cases.COUNTRIES.items():
        case = cases.load(country)
        for offset in (0.0, 0.01) if country == "australia" else (0.0,):
            print(f"{country}, offset {offset}: LS-MoM against maximum likelihood")
            report(*both_ways(case.record, slice(None, str(first + 9)), snow, offset))
        raw, training = case.raw("perfect"), case.simulation.sel(time=case.training)
        crps = {}
        for method in ("hup", "ls-mom"):
            fit = training.hydropost.fit(method, case.record, leads=10)
            flow = raw.hydropost.apply(fit, case.record).sel(lead=cases.LEADS)
            crps[method] = flow.hydropost.verify(case.record).crps
        ratio = (crps["ls-mom"] / crps["hup"]).median("catchment").values
        print("  CRPS over HUP's at 1, 3 and 10 days:", ratio.round(2))


if __name__ == "__main__":
    main()
