"""Sub-daily records through the whole chain, judged on years that were not trained on."""

import pytest
import xarray as xr

import xhydropost as xp
from xhydropost.core.pairing import perfect_forecast

HUPSEL = ("hupsel.nc", slice("2011", "2012-03"), slice("2012-10", "2013-02"))
QUEBEC = ("quebec-3hourly.nc", slice("2002", "2004"), slice("2005", "2005"))


@pytest.mark.parametrize(
    ("case", "model", "snow"),
    [
        (HUPSEL, "hymod", None),
        (HUPSEL, "gr4h", None),
        (QUEBEC, "hbv", "snow17"),
        (QUEBEC, "sac-sma", "snow17"),
    ],
)
def test_short_steps_go_through_hup(shared, case, model, snow):
    file, training, testing = case
    record = xr.load_dataset(shared / file).sel(time=slice(training.start, testing.stop))
    past = record.sel(time=training)
    fit = past.hydropost.calibrate(model, snow=snow, method=xp.LeastSquares(starts=2))
    hup = past.hydropost.simulate(fit).hydropost.fit("hup", past, leads=3)
    weather = perfect_forecast(record.drop_vars("discharge"), 3).sel(time=testing)
    raw = weather.isel(time=slice(None, -3, 11)).hydropost.forecast(fit, record)
    flow = raw.hydropost.apply(hup, record, members=30)
    assert fit.score > 0.7
    assert (flow.hydropost.verify(record, ["crpss"], reference=raw).crpss > 0.5).all()
