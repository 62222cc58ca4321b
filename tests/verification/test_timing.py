import numpy as np
import pytest
import xarray as xr

import xhydropost as xp
from tests.support import no_compute


@pytest.mark.parametrize("variable", ["precip", "temp"])
@pytest.mark.parametrize(("steps", "words"), [(1, "1 day later"), (-2, "2 days earlier")])
def test_a_shifted_forecast_is_found_when_it_is_computed(record, weather, variable, steps, words):
    assert (weather.hydropost.check_timing(record, variable=variable)["shift"] == 0).all()
    with no_compute():
        lazy = weather.chunk(time=100, catchment=1).hydropost.check_timing(
            record.shift(time=steps), variable=variable
        )
    with pytest.warns(xp.DataWarning, match=f"{words} at 1 of 1 .* one chunk") as caught:
        assert (lazy.compute(scheduler="synchronous")["shift"] == steps).all()
    assert len(caught) == record.catchment.size


def test_one_shifted_catchment_is_named_and_an_empty_one_is_unknown(record):
    flow = record.discharge
    simulation = flow.where(flow.catchment != "alpine-1", flow.shift(time=1)) ** 0.8
    simulation = simulation.where(flow.catchment != "lowland-1").assign_attrs(flow.attrs)
    with pytest.warns(xp.DataWarning, match=r"1 day earlier at 1 of 4 places \('alpine-1'\)"):
        found = simulation.hydropost.check_timing(record)
    np.testing.assert_array_equal(found["shift"], [0, -1, np.nan, 0])


def test_poor_but_punctual_forecasts_raise_no_alarm(record):
    flow = record.discharge
    noise = flow.copy(data=np.random.default_rng(0).lognormal(0, 1, flow.shape))
    half_late = (flow + flow.shift(time=1)) / 2
    naive = flow.expand_dims(lead=[np.timedelta64(1, "D")])
    climate = record.hydropost.climatology(record.time[::5], 4)
    for poor in (noise, flow * noise, half_late, flow.rolling(time=7, center=True).mean(), naive):
        assert (poor.assign_attrs(flow.attrs).hydropost.check_timing(record)["shift"] == 0).all()
    assert (climate.hydropost.check_timing(record)["shift"] == 0).all()


@pytest.mark.parametrize(("site", "variable"), [("folsom", "discharge"), ("innsbruck", "precip")])
def test_real_forecasts(shared, site, variable):
    forecast, record = (xr.load_dataset(shared / f"{site}-{n}.nc") for n in ("forecast", "record"))
    assert forecast.hydropost.check_timing(record, variable=variable)["shift"] == 0
    with pytest.warns(xp.DataWarning, match="1 day earlier"):
        forecast.hydropost.check_timing(record.shift(time=-1), variable=variable)


def test_a_fall_in_flow_is_not_taken_for_a_gap_code(record):
    flow = (1000 * record.discharge.isel(catchment=0)).round()
    flow[100:102] = [99**2, 0]
    assert flow.rename("simulation").hydropost.check_timing(flow)["shift"] == 0
