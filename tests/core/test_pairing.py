import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xhydropost as xp
from tests.support import days, ensemble, no_compute, series
from xhydropost.core import pairing
from xhydropost.core.conventions import as_forecast, as_record


def observed(forecast, record, name="discharge"):
    return pairing.pair(as_forecast(forecast)[name], as_record(record)[name])[1]


@given(st.integers(-3, 12), st.integers(1, 9), st.integers(1, 20))
def test_pairs_are_those_of_a_lookup_by_label(offset, issue_chunk, record_chunk):
    record = series(np.arange(20.0))
    forecast = ensemble(np.zeros((9, 4, 2)), pd.Timestamp("2001-01-01") + days(offset)[0])
    lookup = record.discharge.to_series()
    expected = [[lookup.get(t + n, np.nan) for n in days(1, 2, 3, 4)] for t in forecast.time.values]
    np.testing.assert_array_equal(observed(forecast, record), expected)
    with no_compute():
        lazy = observed(forecast.chunk(time=issue_chunk), record.chunk(time=record_chunk))
    np.testing.assert_array_equal(lazy, expected)


def test_valid_time_moves_the_pair_and_the_history():
    record = as_record(series(np.arange(20.0))).discharge
    forecast = as_forecast(ensemble(np.zeros((2, 2, 1)), "2001-01-06"))
    forecast["valid_time"] = forecast.valid_time - days(1)[0]
    assert pairing.pair(forecast.discharge, record)[1].values.tolist() == [[5, 6], [6, 7]]
    assert pairing.history(record, forecast.discharge, 2).values.tolist() == [[4, 3], [5, 4]]


def test_forecasts_pair_on_valid_time_and_lead():
    ours = as_forecast(ensemble(np.zeros((3, 2, 1))))
    theirs = as_forecast(ensemble(np.arange(9).reshape(3, 3, 1), "2001-01-03"))
    theirs["valid_time"] = theirs.valid_time - days(1)[0]
    paired = pairing.pair(ours.discharge, theirs.discharge)[1].squeeze("member")
    np.testing.assert_array_equal(paired, [[np.nan, np.nan], [0, 1], [3, 4]])


def test_rain_over_a_longer_window_pairs_with_its_sum():
    record = series(np.arange(10.0), freq="3h", name="precip", units="mm")
    forecast = ensemble(np.zeros((1, 3, 1)), freq="3h", name="precip", units="mm")
    forecast["lead"] = ("lead", [3, 6, 12], {"units": "hours"})
    assert observed(forecast, record, "precip").values.tolist() == [[1, 2, 3 + 4]]


def test_the_forecast_takes_the_units_of_the_record():
    record = series([1, 1, 1]).assign_coords(area=86.4)
    forecast = as_forecast(ensemble([[[2.0]]], units="m3/s"))
    assert pairing.pair(forecast.discharge, record.discharge)[0].item() == pytest.approx(2)
    with pytest.raises(xp.InputError, match="area"):
        pairing.pair(forecast.discharge, record.discharge.drop_vars("area"))


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (ensemble(np.zeros((2, 4, 1)), freq="6h"), "step of 1 day"),
        (ensemble(np.zeros((2, 1, 1)), "2001-01-01 12:00"), "falls between"),
        (ensemble(np.zeros((2, 1, 1)), "2011-01-01"), "no time in common"),
        (ensemble(np.zeros((2, 1, 1)), units="K"), "Cannot convert"),
    ],
)
def test_mismatches_are_refused(forecast, message):
    with pytest.raises(xp.InputError, match=message):
        observed(forecast, series(np.arange(9.0)))


def test_days_that_start_at_another_hour_are_refused():
    record = series(np.arange(9.0))
    record.time.attrs.update(label="end", day_start=9)
    forecast = as_forecast(ensemble(np.zeros((2, 1, 1))))
    forecast.valid_time.attrs.update(label="start", day_start=0)
    with pytest.raises(xp.InputError, match="different windows"):
        observed(forecast, record)


def test_catchments_pair_by_label(record, weather):
    expected = observed(weather, record, "temp")
    shuffled = record.isel(catchment=[2, 0, 3, 1])
    xr.testing.assert_equal(observed(weather, shuffled, "temp"), expected)
    one = observed(weather.isel(catchment=1), shuffled, "temp")
    xr.testing.assert_equal(one, expected.isel(catchment=1))
    with pytest.raises(xp.InputError, match="alpine-1"):
        observed(weather, record.isel(catchment=0), "temp")


@pytest.mark.parametrize("label", ["123", 123])
def test_near_miss_labels_are_named(label):
    forecast = ensemble(np.zeros((2, 1, 1))).expand_dims(catchment=["0123"])
    with pytest.raises(xp.InputError, match="no catchment '0123'"):
        observed(forecast, series([1, 2, 3]).expand_dims(catchment=[label]))


def test_grids_pair_in_either_convention_but_not_at_another_resolution():
    cells = xr.DataArray(np.arange(6.0).reshape(2, 3), {"lat": [1.1, 2.1], "lon": [-1.0, 0, 1]})
    record = series([1, 1, 1]) * cells
    forecast = ensemble(np.ones((1, 1, 1))) * cells
    other = record.assign_coords(lon=record.lon % 360, lat=record.lat.astype("f4"))
    other = other.sortby("lon").isel(lat=[1, 0])
    np.testing.assert_array_equal(observed(forecast, other).squeeze(), cells)
    for wrong in (forecast.isel(lon=[0, 2]), forecast.assign_coords(lon=forecast.lon + 0.5)):
        with pytest.raises(xp.InputError, match="another grid"):
            observed(wrong, record)


def test_a_simulation_stands_for_perfect_forecasts():
    simulation = series(np.arange(8.0)).merge(series(np.arange(8.0), name="precip", units="mm"))
    forecast = pairing.perfect_forecast(as_record(simulation), days(1, 3)).isel(time=2)
    assert forecast.discharge.values.tolist() == [3, 5]
    assert forecast.precip.values.tolist() == [3, 4 + 5]
    assert forecast.antecedent_discharge.values[:3].tolist() == [2, 1, 0]


def test_records_are_put_in_order_and_gaps_filled():
    messy = series([0, 1, 2, 3, 4]).isel(time=[4, 3, 3, 1, 0])
    np.testing.assert_array_equal(as_record(messy).discharge, [0, 1, np.nan, 3, 4])
    messy.discharge[1] = 9
    with pytest.raises(xp.InputError, match=r"2001-01-04.* twice"):
        as_record(messy)
    with no_compute():
        lazy = as_record(messy.chunk(time=2))
    with pytest.raises(xp.InputError, match="twice"):
        lazy.compute()


def test_one_selected_issue_and_lead_is_still_a_forecast(weather):
    restored = as_forecast(weather.isel(time=3, lead=2))
    xr.testing.assert_equal(
        restored, weather.isel(time=[3], lead=[2]).transpose(*restored.precip.dims)
    )


def test_totals_over_months_pair_with_the_records_totals():
    record = as_record(series(np.arange(400.0)))
    months = np.array([["2001-04"], ["2001-05"]], "M8[M]")
    forecast = xr.Dataset(
        {"discharge": (("time", "lead"), np.zeros((2, 1)), {"units": "mm"})},
        {
            "time": pd.to_datetime(["2001-03-31", "2001-04-29"]),
            "lead": [2],
            "period_start": (("time", "lead"), months.astype("M8[ns]")),
            "period_end": (("time", "lead"), (months + np.timedelta64(2, "M")).astype("M8[ns]")),
        },
    )

    def total(first, last):
        return record.discharge.sel(time=slice(first, last)).sum().item()

    expected = [total("2001-04", "2001-05"), total("2001-05", "2001-06")]
    np.testing.assert_allclose(observed(forecast, record)[:, 0], expected)
    # April is not over on the 29th, so both issues last know February and March.
    known = pairing.history(record.discharge, as_forecast(forecast).discharge, 2)
    np.testing.assert_allclose(
        known, [[total("2001-02", "2001-03"), total("2001-01", "2001-02")]] * 2
    )


def test_a_simulation_in_the_records_own_table_never_pairs_with_itself():
    table = series([1, 2, 3]).merge(series([4, 5, 6], name="simulation"))
    simulated, gauged = pairing.select(as_record(table.simulation, "simulation"), as_record(table))
    assert (simulated[0], gauged[0]) == (4, 1)
    table = table.rename(simulation="qsim", discharge="qobs")
    with pytest.raises(xp.InputError, match="itself"):
        pairing.select(as_record(table.qsim, "simulation"), as_record(table))


def test_one_unlabelled_series_does_not_stand_for_many_catchments(record, weather):
    one = {"catchment": 0, "drop": True}
    for forecast, gauge in ((weather, record.isel(**one)), (weather.isel(**one), record)):
        with pytest.raises(xp.InputError, match="4 catchments"):
            forecast.hydropost.verify(gauge, variable="precip")


def test_text_labels_from_zarr_serve_as_any_others(record, weather, tmp_path):
    record.to_zarr(tmp_path / "record", consolidated=False)
    reopened = xr.open_zarr(tmp_path / "record", consolidated=False)
    checks = (
        data.precip.hydropost.check_timing(data, variable="precip") for data in (record, reopened)
    )
    xr.testing.assert_allclose(*checks)


def test_a_forecast_made_from_hours_is_not_taken_for_days():
    hours = series(np.arange(24.0 * 9), freq="h", units="m3/s")
    forecast = pairing.perfect_forecast(as_record(hours), days(1, 2)).isel(time=[0, 24, 48])
    with pytest.raises(xp.InputError, match="different windows"):
        forecast.hydropost.verify(hours.resample(time="D").mean())
