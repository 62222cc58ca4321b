import csv

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhydropost as xp
from tests.support import ensemble, series
from xhydropost.core import pairing
from xhydropost.core.conventions import DAY, step_end
from xhydropost.io.forecast_tables import read_forecast_table

NAMES = ["0123", "=1+1", "<script>", "Isère, amont"]


@pytest.fixture
def forecast():
    one = ensemble(np.arange(24.0).reshape(2, 3, 4) / 7, freq="6h", units="m3 s-1")
    scale = xr.DataArray([1.0, 2, 3, 4], {"catchment": np.array(NAMES, object)})
    flow = (one.discharge * scale).assign_attrs(units="m3 s-1")
    flow[0, 0, 0, 0] = np.nan
    flow = flow.assign_coords(member=np.arange(4), lat=scale + 40, lon=scale)
    return flow.transpose("time", "lead", "catchment", "member").to_dataset(name="discharge")


# 0.1, 10 and 100 beside a unit are labels here, not scales.
LABELS = {
    "member": [0, 1, 10, 100],
    "quantile": [0.01, 0.1, 0.5, 0.975],
    "threshold": [0.1, 2.5, 10, 1000],
}


@pytest.mark.parametrize("dim", LABELS)
def test_csv_comes_back(tmp_path, forecast, dim):
    forecast = forecast.rename(member=dim).assign_coords({dim: LABELS[dim]})
    if dim == "threshold":
        forecast = forecast.rename(discharge="probability")
        forecast.threshold.attrs["units"], forecast.probability.attrs["units"] = "m3 s-1", "1"
    (path,) = forecast.chunk(time=1).hydropost.export(tmp_path / "flow.csv")
    back = read_forecast_table(path)
    xr.testing.assert_allclose(
        back.drop_vars("valid_time"), forecast.drop_vars(["lat", "lon"]), 1e-6
    )
    for name in (*forecast, dim):
        assert back[name].attrs == forecast[name].attrs


def test_a_name_cannot_become_a_formula(tmp_path, forecast):
    (path,) = forecast.hydropost.export(tmp_path / "flow.csv")
    with path.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["catchment"] for row in rows} == {"0123", "'=1+1", "<script>", "Isère, amont"}
    assert rows[1]["valid_time"] == "2001-01-01 12:00:00"
    assert float(rows[1]["discharge member 3 (m3 s-1)"]) == 1


@pytest.mark.parametrize("name", ["record.csv", "record.nc"])
def test_a_record_comes_back(tmp_path, record, name):
    (path,) = record.hydropost.export(tmp_path / name, stamp="label")
    back = xp.open_record(path).reset_coords(drop=True)
    xr.testing.assert_allclose(back, record.reset_coords(drop=True), rtol=1e-6)


def test_netcdf_is_laid_out_as_delft_fews_does(tmp_path, forecast, shared):
    path, _ = forecast.hydropost.export(tmp_path / "flow_{time}.nc")
    assert path.name == "flow_200101010000.nc"
    model = next((shared / "files/fews").glob("2024*"))
    with netCDF4.Dataset(path) as ours, netCDF4.Dataset(model) as theirs:
        assert ours.data_model == theirs.data_model
        assert set(ours.dimensions) == set(theirs.dimensions)
        assert (ours.Conventions, ours.featureType) == (theirs.Conventions, theirs.featureType)
        for name in set(theirs.variables) - {"x", "y", "z"}:
            mine, other = ours[name.replace("Q_fs", "discharge")], theirs[name]
            assert (mine.dtype, mine.dimensions) == (other.dtype, other.dimensions)
            for key in set(other.ncattrs()) - {"long_name", "coordinates", "ensemble"}:
                assert mine.getncattr(key) == other.getncattr(key)


def test_netcdf_holds_the_values_at_their_valid_times(tmp_path, forecast):
    (path,) = forecast.isel(time=0).hydropost.export(tmp_path / "flow.nc")
    back = xr.load_dataset(path)
    np.testing.assert_array_equal(
        back.time, pd.date_range("2001-01-01 06:00", periods=3, freq="6h")
    )
    assert back.analysis_time == np.datetime64("2001-01-01")
    assert [name.decode() for name in back.station_id.values] == NAMES
    np.testing.assert_allclose(
        back.discharge, forecast.discharge[0].transpose("lead", "member", ...), 1e-6
    )


@pytest.mark.parametrize(("stamp", "first"), [("end", "2001-01-03"), ("label", "2001-01-02")])
def test_days_are_stamped_at_their_end_and_quantiles_are_variables(tmp_path, stamp, first):
    daily = (
        ensemble([[[1, 2], [3, 4]]]).rename(member="quantile").assign_coords(quantile=[0.025, 0.9])
    )
    (path,) = daily.hydropost.export(tmp_path / "flow.nc", stamp=stamp)
    back = xr.load_dataset(path)
    assert back.time[0] == np.datetime64(first) == back.analysis_time + np.timedelta64(1, "D")
    assert back.discharge_p2_5.values.ravel().tolist() == [1, 3]
    assert back.discharge_p90.values.ravel().tolist() == [2, 4]


def test_a_refusal_leaves_the_old_file(tmp_path, forecast):
    (tmp_path / "flow.nc").write_text("yesterday's")
    with pytest.raises(xp.InputError, match=r"\{time\}"):
        forecast.hydropost.export(tmp_path / "flow.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["yesterday's"]


@pytest.mark.parametrize("stamp", ["end", "label"])
@pytest.mark.parametrize("freq", ["6h", "D"])
def test_netcdf_comes_back_on_the_same_valid_times(tmp_path, freq, stamp):
    forecast = ensemble(np.arange(12.0).reshape(2, 3, 2), freq=freq, units="m3 s-1")
    back = xp.open_forecast(forecast.hydropost.export(tmp_path / "flow_{time}.nc", stamp=stamp))
    np.testing.assert_array_equal(back.discharge.squeeze("catchment"), forecast.discharge)
    np.testing.assert_array_equal(back.lead, forecast.lead)
    np.testing.assert_array_equal(back.valid_time, forecast.time + forecast.lead)


@pytest.mark.parametrize("stamp", ["end", "label"])
def test_a_records_days_keep_their_windows_through_netcdf(tmp_path, record, stamp):
    record = record.assign_coords(time=record.time.assign_attrs(day_start=9))
    back = xp.open_record(record.hydropost.export(tmp_path / "record.nc", stamp=stamp))
    assert back.time[0] + step_end(back.time, DAY) == record.time[0] + np.timedelta64(33, "h")


@pytest.mark.parametrize("labels", [[1, 2], ["amber", "red"]])
def test_thresholds_that_differ_by_catchment_keep_their_flows(tmp_path, forecast, labels):
    flows = np.arange(8.0).reshape(4, 2) / 3
    levels = xr.DataArray(flows, {"catchment": forecast.catchment, "threshold": labels})
    chance = (forecast.discharge > levels).mean("member").assign_attrs(units="1")
    chance = chance.assign_coords(threshold_value=levels.assign_attrs(units="m3 s-1"))
    chance = chance.to_dataset(name="probability")

    back = xp.open_forecast(chance.hydropost.export(tmp_path / "flood.csv"))
    np.testing.assert_allclose(back.threshold_value, flows, 1e-6)
    assert back.threshold_value.units == "m3 s-1"
    gauge = forecast.discharge.isel(time=0, member=1, drop=True)
    gauge = gauge.assign_coords(lead=forecast.time.values[0] + gauge.lead).rename(lead="time")
    ours, read = (one.hydropost.verify(gauge, "brier").brier for one in (chance, back))
    np.testing.assert_allclose(read, ours.transpose(*read.dims))

    (path,) = chance.isel(time=0).hydropost.export(tmp_path / "flood.nc")
    np.testing.assert_allclose(xr.load_dataset(path)[f"threshold_value_{labels[1]}"], flows[:, 1])


def test_weights_are_not_lost(tmp_path, forecast):
    weighted = forecast.isel(time=0).assign_coords(weight=("member", [0.7, 0.1, 0.1, 0.1]))
    (path,) = weighted.hydropost.export(tmp_path / "flow.csv")
    assert set(pd.read_csv(path)["weight member 0"]) == {0.7}
    with pytest.raises(xp.InputError, match="weight"):
        xp.open_forecast(path)
    with pytest.raises(xp.InputError, match="equally likely"):
        weighted.hydropost.export(tmp_path / "flow.nc")


@pytest.mark.parametrize(
    ("start", "freq", "attrs"),
    [
        ("2001-01-01", "D", {"label": "end", "day_start": 9}),
        ("2001-01-01", "D", {"day_start": -1.5}),
        ("2001-01-01T09", "D", {"label": "start", "day_start": 0}),
        ("2001-01-01", "h", {"label": "start"}),
    ],
)
def test_a_record_keeps_its_labels_through_csv(tmp_path, start, freq, attrs):
    record = series([1.5, 2.5, 4], start, freq)
    record.time.attrs.update(attrs)
    back = xp.open_record(record.hydropost.export(tmp_path / "record.csv"))
    np.testing.assert_array_equal(back.time, record.time)
    assert back.time.attrs == attrs
    assert not back.attrs


@pytest.mark.parametrize("cells", [("end", "start"), ("middle", "middle")])
def test_a_column_of_labels_must_give_one(tmp_path, cells):
    table = {"time": ["2001-01-01", "2001-01-02"], "flow (m3/s)": [1, 2], "time_label": cells}
    pd.DataFrame(table).to_csv(tmp_path / "record.csv", index=False)
    with pytest.raises(xp.InputError, match="one `label` for all rows"):
        xp.open_record(tmp_path / "record.csv")


@pytest.mark.parametrize("name", ["discharge", "precip"])
def test_a_forecast_keeps_its_labels_through_csv(tmp_path, name):
    hourly = ensemble(np.ones((1, 60, 2)), freq="h", name=name, units="mm")
    daily = hourly.hydropost.aggregate("1D", day_start=9)
    back = xp.open_forecast(daily.hydropost.export(tmp_path / "run.csv"))
    xr.testing.assert_identical(back.valid_time.variable, daily.valid_time.variable)
    assert back.valid_time.attrs == {"label": "start", "day_start": 9, "step": "1 day"}


@pytest.mark.parametrize("route", ["csv", "end", "label", "netcdf", "zarr"])
@pytest.mark.parametrize("attrs", [{}, {"label": "start"}])
def test_hours_at_whole_day_leads_stay_hours(tmp_path, route, attrs):
    record = series(np.arange(100), freq="h", units="m3 s-1")
    record.time.attrs.update(attrs)
    run = pairing.perfect_forecast(record, ["1D", "2D"]).isel(time=[24])[["discharge"]]
    path = tmp_path / {"csv": "run.csv", "zarr": "run.zarr"}.get(route, "run.nc")
    if route in ("netcdf", "zarr"):
        getattr(run, f"to_{route}")(path)
    else:
        run.hydropost.export(path, stamp="label" if route == "label" else "end")
    if route == "end":
        ends = run.valid_time.values[0] + np.timedelta64(len(attrs), "h")
        np.testing.assert_array_equal(xr.load_dataset(path).time, ends)
    back = xp.open_forecast(path).compute()
    assert back.valid_time.step == "1 hour"
    assert not back.time.attrs
    ends = back.valid_time + step_end(back.valid_time, DAY)
    np.testing.assert_array_equal(ends, run.valid_time + np.timedelta64(len(attrs), "h"))
    np.testing.assert_array_equal(back.discharge.values.ravel(), [48, 72])


def test_rain_comes_back_from_netcdf_unless_leads_were_left_out(tmp_path):
    rain = ensemble([[[3, 1], [0, 2], [5, 4]]], name="precip", units="mm")
    back = xp.open_forecast(rain.hydropost.export(tmp_path / "rain.nc"))
    np.testing.assert_array_equal(back.precip.squeeze("catchment"), rain.precip)
    some = back.isel(lead=[0, 2]).hydropost.export(tmp_path / "some.nc")
    with pytest.raises(xp.InputError, match="accumulation"):
        xp.open_forecast(some)


def test_means_of_several_days_are_not_exported_in_silence(tmp_path):
    weekly = ensemble(np.ones((1, 14, 2))).hydropost.aggregate("7D")
    with pytest.warns(xp.DataWarning, match="several days"):
        weekly.hydropost.export(tmp_path / "weekly.csv")
