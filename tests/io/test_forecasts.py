import eccodes
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.nwp import by_valid_time, ecmwf, hours, write_grib
from tests.support import days, no_compute
from xhydropost.weather import filenames


def test_runs_that_differ_in_members_and_length_combine(tmp_path):
    long, long_truth = ecmwf("2020-01-01", range(6, 73, 6), members=2)
    wide, wide_truth = ecmwf("2020-01-02T12", range(0, 25, 6), members=4, seed=1)
    by_valid_time(long).to_netcdf(tmp_path / "z_20200101.nc")
    by_valid_time(wide).to_netcdf(tmp_path / "a_2020-01-02T12.nc")
    with no_compute():
        forecast = xp.open_forecast(tmp_path)
    assert_array_equal(forecast.time, pd.to_datetime(["2020-01-01T00", "2020-01-02T12"]))
    assert_array_equal(forecast.valid_time, forecast.time + forecast.lead)
    assert_allclose(forecast.precip[0, ..., :2], long_truth, atol=1e-9)
    assert_allclose(forecast.precip[1, :4], wide_truth, atol=1e-9)
    assert forecast.precip.count() == long_truth.size + wide_truth.size
    assert xp.open_forecast(tmp_path, hour=12).sizes["member"] == 4
    assert xp.open_forecast(tmp_path, end="2020-01-01").sizes["member"] == 2
    with pytest.raises(xp.InputError, match="No run"):
        xp.open_forecast(tmp_path, start="2021")
    forecast.to_zarr(tmp_path / "joined.zarr", consolidated=False)
    xr.testing.assert_identical(xp.open_forecast(tmp_path / "joined.zarr"), forecast)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("{v}_20200101_mem{m:02}_f{h:03}.nc", "*.nc"),
        ("2020010100/p{m:02}/{v}_{h}.nc", "**/*.nc"),
        ("{v}-{h}-01012020-{m}.nc", "*-{issue:%d%m%Y}-{member}.nc"),
    ],
)
def test_a_run_spread_by_variable_member_and_lead_is_put_together(tmp_path, name, pattern):
    raw = ecmwf(steps=[6, 12], members=2)[0]
    for variable in raw:
        for member, step in np.ndindex(2, 2):
            path = tmp_path / name.format(v=variable, m=member, h=6 * step + 6)
            path.parent.mkdir(parents=True, exist_ok=True)
            by_valid_time(raw)[[variable]].isel(number=member, time=[step], drop=True).to_netcdf(
                path
            )
    xr.testing.assert_allclose(xp.open_forecast(tmp_path / pattern), raw.hydropost.standardize())


@pytest.mark.parametrize(
    ("path", "issue"),
    [
        ("a/19810101_1d_7m_ECMWF.nc", "1981-01-01"),
        ("a/20200101_12h_rain.nc", "2020-01-01"),
        ("20241110_080000_Q_fs.nc", "2024-11-10T08"),
        ("ens_2020010112.nc", "2020-01-01T12"),
        ("gefs.20200101/06/gep01.t06z.f012", "2020-01-01T06"),
        ("from_20200101_to_20200110.nc", None),
        ("gauge_01022500.nc", None),
    ],
)
def test_dates_in_names(path, issue):
    assert filenames.issue_in(path)[0] == (issue and np.datetime64(issue))


def test_a_date_in_the_name_that_does_not_fit_the_series_is_questioned(tmp_path):
    by_valid_time(ecmwf("2020-01-01T12")[0]).to_netcdf(tmp_path / "20200101.nc")
    with pytest.raises(xp.InputError, match="name suggests"):
        xp.open_forecast(tmp_path / "20200101.nc")


def test_other_grids_need_catchments_but_other_conventions_do_not(tmp_path):
    truths = []
    for day, lon in ((1, (-2.0, -1.0)), (2, (358.0, 359.0)), (3, (-1.0, 0.0, 1.0))):
        raw, truth = ecmwf(f"2020-01-0{day}", lon=lon, seed=day)
        raw.to_netcdf(tmp_path / f"{day}.nc")
        truths.append(truth[:, 0, int(day < 3)])
    assert xp.open_forecast(tmp_path / "[12].nc").precip.notnull().all()
    with pytest.raises(xp.InputError, match=r"different grids.*catchments="):
        xp.open_forecast(tmp_path)
    forecast = xp.open_forecast(tmp_path, catchments={"a": shapely.Point(-1, 51)})
    assert_allclose(forecast.precip.sel(catchment="a"), truths, atol=1e-9)


def test_runs_with_other_steps_need_a_common_one(tmp_path):
    truths = []
    for day, step in ((1, 3), (2, 6)):
        raw, truth = ecmwf(f"2020-01-0{day}", range(0, 25, step))
        raw.to_netcdf(tmp_path / f"{day}.nc")
        truths.append(truth.sum(axis=0))
    with pytest.raises(xp.InputError, match=r"different steps.*step='1D'"):
        xp.open_forecast(tmp_path)
    assert_allclose(xp.open_forecast(tmp_path, step="1D").precip[:, 0], truths)


def test_results_are_saved_and_reopened_as_they_are(tmp_path):
    ecmwf()[0].to_netcdf(
        tmp_path / "raw.nc",
        encoding={"tp": {"dtype": "i2", "scale_factor": 1e-5, "_FillValue": -9}},
    )
    daily = xp.open_forecast(tmp_path / "raw.nc", day_start=9)
    daily.to_netcdf(tmp_path / "daily.nc")
    daily.to_zarr(tmp_path / "daily.zarr", consolidated=False)
    for name in ("daily.nc", "daily.zarr"):
        xr.testing.assert_identical(xp.open_forecast(tmp_path / name), daily)


def test_unlabelled_members_may_differ_in_number(tmp_path):
    for members in (2, 3):
        raw = ecmwf(f"2020-01-0{members}", members=members)[0]
        raw.drop_vars("number").to_netcdf(tmp_path / f"{members}.nc")
    assert_array_equal(xp.open_forecast(tmp_path).temp[:, 0, 0, 0].count("member"), [2, 3])


def test_a_reanalysis_spread_by_period_and_variable(tmp_path):
    whole = by_valid_time(ecmwf()[0]).isel(number=0, drop=True)
    for name in whole:
        for i, part in enumerate((slice(4), slice(4, None))):
            whole[[name]].isel(time=part).to_netcdf(tmp_path / f"{name}{i}.nc")
    options = {"accumulation": "total", "step": "1D"}
    expected = whole.hydropost.standardize(accumulation="total").hydropost.aggregate("1D")
    xr.testing.assert_identical(xp.open_forecast(tmp_path, issue=False, **options), expected)


def test_a_reanalysis_keeps_one_unit_and_all_its_hours(tmp_path):
    whole = by_valid_time(ecmwf()[0]).isel(number=0, drop=True).t2m
    whole[:4].to_netcdf(tmp_path / "early.nc")
    (whole[4:] - 273.15).assign_attrs(units="degC").to_netcdf(tmp_path / "late.nc")
    with pytest.raises(xp.InputError, match="hold 'temp' in"):
        xp.open_forecast(tmp_path, issue=False)
    with pytest.raises(xp.InputError, match="is a record"):
        xp.open_forecast(tmp_path / "early.nc", issue=False, hour=0)


def test_what_is_exported_for_fews_comes_back_with_its_dates(tmp_path, weather):
    flow = weather.precip.isel(time=[3]).assign_attrs(units="m3 s-1").rename("discharge")
    flow.hydropost.export(tmp_path / "flow.nc")
    again = xp.open_forecast(tmp_path / "flow.nc")
    assert_array_equal(again.valid_time, flow.valid_time)
    assert_allclose(again.discharge, flow, rtol=1e-6)


def test_tables_are_joined_too(tmp_path):
    for day in (1, 2):
        rows = [
            f"2020-01-0{day},{lead},{member},{day + member}" for lead in (1, 2) for member in (0, 1)
        ]
        (tmp_path / f"{day}.csv").write_text("\n".join(["issue,lead,member,discharge", *rows]))
    forecast = xp.open_forecast(tmp_path / "*.csv", units={"discharge": "m3/s", "lead": "days"})
    assert_array_equal(forecast.discharge.squeeze(), [[[1, 2]] * 2, [[2, 3]] * 2])
    with pytest.raises(xp.InputError, match="tables hold none"):
        xp.open_forecast(tmp_path / "*.csv", catchments=shapely.Point(0, 0))


def test_bad_sources_are_named(tmp_path):
    raw = ecmwf()[0]
    raw.to_netcdf(tmp_path / "a.nc")
    raw.to_netcdf(tmp_path / "copy.nc")
    (tmp_path / "cut.nc4").write_bytes((tmp_path / "a.nc").read_bytes()[:2000])
    (tmp_path / "page.grib").write_text("<html>Not found</html>")
    for source, options, message in [
        ("*.nc", {}, r"a\.nc and .*copy\.nc both hold"),
        ("*.zarr", {}, "Found no files"),
        ("b.nc", {}, "Found no files"),
        ("cut.nc4", {}, "Cannot read"),
        ("page.grib", {}, "not NetCDF"),
        ("a.nc", {"acumulation": "total"}, "'accumulation'"),
        ("a.nc", {"variables": ["wind"]}, "'wind'.*'t2m'"),
        ("a.nc", {"start": "soon"}, "must be dates"),
    ]:
        with pytest.raises(xp.InputError, match=message):
            xp.open_forecast(tmp_path / source, **options)


def test_a_global_archive_of_millions_of_chunks_opens_and_reads_few(tmp_path):
    coords = {
        "init_time": pd.date_range("2020-10-01", periods=400),
        "ensemble_member": np.arange(3),
        "lead_time": hours(*range(0, 49, 3)),
        "latitude": np.linspace(90, -90, 721),
        "longitude": np.arange(-180, 180, 0.25),
    }
    xr.Dataset(coords=coords).to_zarr(tmp_path, consolidated=False)
    rain = zarr.create_array(
        tmp_path,
        name="precipitation_surface",
        shape=[len(values) for values in coords.values()],
        chunks=(1, 3, 8, 17, 16),
        dtype="f4",
        fill_value=1 / 3600,
        dimension_names=list(coords),
        attributes={"units": "kg m-2 s-1"},
    )
    rain[7, :, :, 150:170, 730:750] = 2 / 3600
    grid = xp.open_forecast(tmp_path, step="1D")
    assert grid.precip.data.npartitions > 1e6
    weather = grid.hydropost.to_catchments(shapely.box(4, 50, 5, 51))
    assert_allclose(
        weather.precip.isel(time=[6, 7], member=0, catchment=0), [[24, 24], [48, 48]], rtol=1e-6
    )


def test_grib_buckets_come_from_the_headers_of_control_and_perturbed_members(tmp_path):
    buckets = [(0, 3, 1), (0, 6, 3), (6, 9, 3), (6, 12, 7)]
    messages = [("tp", m, first, last, (m + 1) * v) for m in (0, 1) for first, last, v in buckets]
    messages += [("2t", m, 0, last, 273.15 + last) for m in (0, 1) for last in (0, 3, 6, 9, 12)]
    write_grib(tmp_path / "whole", messages)
    for i, message in enumerate(messages):
        write_grib(tmp_path / f"parts/{i}", [message])
    for source in ("whole", "parts"):
        site = xp.open_forecast(tmp_path / source).isel(time=0, lat=0, lon=0)
        assert_allclose(site.precip.T, [[1, 2, 3, 4], [2, 4, 6, 8]])
        assert_allclose(site.temp[:, 1], [3, 6, 9, 12], atol=1e-3)
    assert not list(tmp_path.rglob("*.idx"))


def test_grib_with_both_buckets_and_totals_and_grib_cut_short(tmp_path):
    path = tmp_path / "gfs.grib2"
    write_grib(path, [("tp", 0, 0, 6, 2), ("tp", 0, 6, 12, 3), ("tp", 0, 0, 12, 5)])
    assert_allclose(xp.open_forecast(path).precip[0, :, 0, 0, 0], [2, 3])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(xp.InputError, match="cut short"):
        xp.open_forecast(path)


@pytest.mark.parametrize(
    ("file", "short_name", "variable", "units", "offset"),
    [
        ("wgust_ens_nb.grib", "10fg6", "fg10_6", "m s**-1", 0),
        ("gep08.t00z.pgrb2a.0p50.f012", "tp", "precip", "mm", 0),
        ("rotated_pole_2t.grib", "2t", "temp", "degC", 273.15),
    ],
)
def test_real_grib_agrees_with_its_own_messages(shared, file, short_name, variable, units, offset):
    path = shared / "files/grib" / file
    forecast = xp.open_forecast(path).compute()
    assert list(forecast) == [variable]
    assert forecast[variable].units == units
    count = 0
    with path.open("rb") as stream:
        while message := eccodes.codes_grib_new_from_file(stream):
            keys = "shortName dataDate dataTime validityDate validityTime startStep endStep number"
            name, *dates, first, last, number = (
                eccodes.codes_get(message, k) for k in keys.split()
            )
            if name == short_name:
                issue, valid = (pd.Timestamp(f"{d}T{t:04}") for d, t in (dates[:2], dates[2:]))
                field = forecast[variable].sel(time=issue, lead=hours(last)[0], member=number)
                assert field.valid_time == valid
                assert first == last or field.window == hours(last - first)[0]
                assert_allclose(
                    field.values.ravel(), eccodes.codes_get_values(message) - offset, atol=1e-4
                )
                count += 1
            eccodes.codes_release(message)
    assert count == np.prod([forecast.sizes[dim] for dim in ("time", "lead", "member")])


def test_the_rhine_on_a_real_rotated_grid_is_near_the_mean_of_the_points_inside(shared):
    rhine = shared / "files/catchments/rhine.geojson"
    grid = xp.open_forecast(shared / "files/grib/rotated_pole_2t.grib")
    inside = shapely.contains_xy(
        shapely.from_geojson(rhine.read_text()).geoms[0], grid.lon.values, grid.lat.values
    )
    expected = grid.temp.values[0, ..., 0][:, inside].mean(axis=1)
    assert_allclose(grid.hydropost.to_catchments(rhine).temp.squeeze(), expected, atol=0.02)


def test_a_temperature_aloft_is_read_only_when_asked_for(shared):
    path = shared / "files/grib/gep08.t00z.pgrb2a.0p50.f012"
    forecast = xp.open_forecast(path, variables=["precip", "t"])
    assert set(forecast) == {"precip", "t"}
    assert 200 < forecast.t.mean() < 230


@pytest.mark.parametrize(
    ("source", "issue", "to_mm"), [("eccc", "2020-12-10", 1), ("caspar", "2018-06-01", 1000)]
)
def test_real_geps(shared, source, issue, to_mm):
    path = shared / f"files/raven/geps_watershed_{source}.nc"
    raw, forecast = xr.load_dataset(path), xp.open_forecast(path)
    assert forecast.time == np.datetime64(issue)
    assert_array_equal(forecast.valid_time[0], raw.time[1:])
    assert_allclose(forecast.temp[0].T, raw.tas[:, 1:])
    assert_allclose(forecast.precip[0].cumsum("lead").T, raw.pr[:, 1:] * to_mm, atol=0.05)
    assert forecast.member.dtype.kind == "i"
    assert_array_equal(forecast.hydropost.aggregate().lead, days(*range(1, 16)))


def test_real_fews(shared):
    paths = sorted((shared / "files/fews").glob("2024*"))
    forecast = xp.open_forecast(paths).compute()
    assert list(forecast.catchment) == ["H-RN-0001", "H-RN-0689"]
    assert forecast.discharge.units == "m3/s"
    for path in paths:
        raw = xr.load_dataset(path)
        issue = raw.analysis_time.values[0]
        flow = raw.Q_fs.transpose("time", "stations", "realization")
        run, ahead = forecast.sel(time=issue).dropna("lead"), flow[flow.time > issue]
        assert_array_equal(run.valid_time, ahead.time)
        assert_array_equal(run.discharge, ahead)
        assert_array_equal(run.antecedent_discharge.sel(lag=2), flow.sel(time=issue - hours(2)[0]))
    observed = xr.load_dataset(next((shared / "files/fews").glob("Q_m*"))).hydropost.standardize()
    assert set(forecast.catchment.values) < set(observed.catchment.values)
