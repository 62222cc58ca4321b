import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhydropost as xp
from tests.support import no_compute, series
from xhydropost.core import pairing


def perfect(record, times, leads):
    return pairing.perfect_forecast(record, leads).sel(time=pd.DatetimeIndex(times))


@pytest.mark.parametrize("months", [1, 3])
def test_totals_are_those_of_the_calendar(record, months):
    record = record.fillna(0)
    forecast = perfect(record, ["2003-12-31", "2004-02-01", "2004-03-20"], 135)
    with no_compute():
        summed = forecast.chunk(time=2, lead=50).hydropost.sum_months(months)
    assert list(summed.lead) == list(range(months, 5))
    assert list(summed.period_start[:, 0].dt.month) == [1, 2, 4]
    totals = record.discharge.resample(time="MS").sum().rolling(time=months).sum()
    expected = totals.shift(time=1 - months).sel(time=summed.period_start.reset_coords(drop=True))
    np.testing.assert_allclose(summed.discharge, expected, atol=1e-9)
    assert summed.discharge.attrs["units"] == "mm"
    january = record.temp.sel(time=slice("2004-01", f"2004-{months:02}")).mean("time")
    np.testing.assert_allclose(summed.temp[0, 0], january)
    assert summed.hydropost.verify(record, "mae").mae.max() < 1e-9


def test_volumes_and_steps_labelled_by_their_end():
    record = series(np.arange(400.0), start="2001-01-31 06:00", freq="6h", units="m3 s-1")
    summed = perfect(record, ["2001-02-01"], 120).hydropost.sum_months()
    february = record.discharge.sel(time=slice("2001-02-01 06:00", "2001-03-01 00:00"))
    assert summed.discharge.item() == pytest.approx(february.sum().item() * 6 * 3600)
    assert summed.discharge.attrs["units"] == "m3"
    assert summed.hydropost.verify(record, "mae").mae.item() == pytest.approx(0, abs=1e-3)


def test_a_gap_spoils_only_its_own_month():
    record = series(np.ones(120))
    record.discharge[40] = np.nan
    summed = perfect(record, ["2001-01-01"], 95).drop_vars("antecedent_discharge")
    xr.testing.assert_equal(
        summed.hydropost.sum_months().discharge.variable,
        xr.Variable(("time", "lead"), [[31, np.nan, 31]]),
    )


def test_refusals():
    forecast = perfect(series(np.ones(120)), ["2001-01-10"], 60)
    with pytest.raises(xp.InputError, match="needs 49 days"):
        forecast.isel(lead=slice(40)).hydropost.sum_months()
    with pytest.raises(xp.InputError, match="every step"):
        forecast.isel(lead=slice(1, None, 2)).hydropost.sum_months()
    with pytest.raises(xp.InputError, match="do not add up"):
        forecast.expand_dims(quantile=[0.9]).hydropost.sum_months()
