"""What the page computes. Every result comes from the library's public functions."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import xhydropost as xp
from xhydropost.core.conventions import as_record, time_step
from xhydropost.core.units import convert_like

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
SCORES = {
    "crps": ("CRPS", "Mean error of the whole distribution. Lower is better."),
    "crpss": ("Skill", "CRPS against that of the uncorrected simulation. Above 0 is a gain."),
    "coverage": ("90% coverage", "Share of observations inside the 90% limits. Ideally 0.9."),
    "alpha_index": ("Reliability", "How near the PIT plot is to its diagonal. Ideally 1."),
    "precision": ("Spread", "Mean standard deviation over mean flow. Lower is sharper."),
    "volumetric_bias": ("Bias", "Error of the mean flow, as a share of it. Ideally 0."),
}
FOLDS = 5
_MEMBERS = 100
_STEPS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Analysis:
    """One catchment's results. All but ``fit`` and ``residuals`` are out of sample."""

    record: xr.Dataset
    limits: xr.Dataset
    scores: xr.Dataset
    residuals: xr.Dataset
    fit: xr.Dataset

    @property
    def table(self) -> xr.Dataset:
        """The scores that are one number each."""
        return self.scores[[*SCORES, "pairs"]]


def analyse(record: xr.Dataset, method: Any, lead: int, transform: "xp.LSMoM") -> Analysis:
    """Cross-validate a method ``lead`` steps after the last observation, or with none if 0."""
    record = as_record(record)
    step = time_step(record)
    # Both flows are drawn on one axis.
    record = record.assign(simulation=convert_like(record.simulation, record.discharge, step=step))
    observed, simulation = record[["discharge"]], record.simulation
    leads = [lead * step] if lead else None
    fit = simulation.hydropost.fit(method, observed, leads=leads)
    if fit.status.any():
        raise xp.InputError(
            "The method cannot be fitted: the series are too short, constant, or have too few "
            "times in common."
        )
    simulation.hydropost.check_timing(observed)
    validate = simulation.chunk(time=_STEPS_AT_ONCE).hydropost.cross_validate
    limits = validate(method, observed, leads=leads, folds=FOLDS, quantiles=QUANTILES).compute()
    members = validate(method, observed, leads=leads, folds=FOLDS, members=_MEMBERS)
    scores = members.hydropost.verify(observed, [*SCORES, "pit"], reference=simulation)
    # The coverage is that of the limits shown, which are exact where members are only a sample.
    scores["coverage"] = limits.hydropost.verify(observed, "coverage").coverage
    residuals = simulation.hydropost.residuals(observed, transform)
    return Analysis(record, limits, scores.compute(), residuals, fit)


def example() -> bytes:
    """Give a table of a generated river's flow, and of GR4J calibrated to the years before."""
    record = xp.tutorial.record(catchments=1, years=12)
    past = record.sel(time=slice(None, "2004"))
    model = past.hydropost.calibrate("gr4j", snow="degree-day", progress=False)
    flows = record[["discharge"]].assign(simulation=record.hydropost.simulate(model).discharge)
    table = as_csv(flows.sel(time=slice("2005", None))).partition(b"\n")[2]
    return b"Date,Gauge,Observed (mm/d),Simulated (mm/d)\n" + table


def as_csv(data: xr.Dataset) -> bytes:
    """Give the file that `export` writes."""
    with tempfile.TemporaryDirectory() as folder:
        return data.hydropost.export(Path(folder, "table.csv"))[0].read_bytes()


def as_netcdf(data: xr.Dataset) -> bytes:
    """Give the file that ``to_netcdf`` writes."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_netcdf(path := Path(folder, "fit.nc"))
        return path.read_bytes()
