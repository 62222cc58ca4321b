import re

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhydropost as xp
from tests.support import no_compute

# The file, a pattern for its dates and flows, and its gauge, unit and number of flows.
GAUGES = [
    ("01022500_streamflow_qc.txt", r"^\d+ (\d+ \d+ \d+) +([\d.]+)", "01022500", "ft3 s-1", 1096),
    ("usgs_03335000_daily.rdb", r"^USGS\t\d+\t(\S+)\t([\d.]+)", "03335000", "ft3 s-1", 1930),
    ("04JD005_Daily_Flow_ts.csv", r"^04JD005,1,([\d/]+),([\d.]+)", "04JD005", "m3 s-1", 3653),
    ("410730_daily_ts.csv", r"^([\d-]+),([\d.]+)", "410730", "ML d-1", 5479),
    ("X0130010_QmnJ(n=1_non-glissant).csv", r'^([\d-]+)T\S+?,"([\d.]+)', "X0130010", "m3 s-1", 95),
]


@pytest.mark.parametrize(("name", "pattern", "gauge", "unit", "count"), GAUGES)
def test_agency_flows_are_those_in_the_file(shared, name, pattern, gauge, unit, count):
    path = shared / "files" / "gauges" / name
    days, flows = zip(*re.findall(pattern, path.read_text("utf-8"), re.MULTILINE), strict=True)
    found = xp.open_record(path).discharge.sel(catchment=gauge).dropna("time")
    assert (found.units, found.size) == (unit, count)
    np.testing.assert_array_equal(found.time, pd.to_datetime(days))
    np.testing.assert_array_equal(found, np.array(flows, float))


def test_the_bureau_states_its_days_and_its_catchment(shared):
    record = xp.open_record(shared / "files/gauges/410730_daily_ts.csv").squeeze()
    assert record.time.attrs == {"label": "end", "day_start": 9}
    assert (record.area, record.lat, record.lon) == (130, -35.5917, 148.8212)


def test_camels_forcing_and_flow_join(shared):
    paths = sorted((shared / "files/gauges").glob("01022500_*"))
    record = xp.open_record(paths).sel(catchment="01022500")
    raw = np.loadtxt(paths[0], skiprows=4)
    np.testing.assert_array_equal(record.time, pd.date_range("2000", "2002-12-31"))
    np.testing.assert_array_equal(record.precip, raw[:, 5])
    np.testing.assert_allclose(record.temp, raw[:, 8:10].mean(axis=1))
    assert (record.area, record.lat, record.discharge[0]) == (587.675987, 44.82, 255)


def test_raven(shared):
    path = shared / "files/raven/Salmon-River-Near-Prince-George_meteo_daily.nc"
    record = xp.open_record(path).sel(catchment="08KC001")
    with netCDF4.Dataset(path) as raw:
        np.testing.assert_array_equal(record.precip, raw["rain"][:] + raw["snow"][:])
        np.testing.assert_array_equal(record.temp, (raw["tmin"][:] + raw["tmax"][:]) / 2)
        np.testing.assert_array_equal(record.pet, raw["pet"][:])
        np.testing.assert_array_equal(record.discharge.fillna(-1.2345), raw["qobs"][:])
    assert record.discharge.isnull().sum() == 1697


def test_delft_fews(shared):
    path = shared / "files/fews/Q_m_externalhistorical_nonequidistant.nc"
    record = xp.open_record(path)
    with netCDF4.Dataset(path) as raw:
        np.testing.assert_array_equal(record.discharge, raw["Q_m"][:])
        assert list(record.catchment.values) == list(netCDF4.chartostring(raw["station_id"][:]))
    with pytest.raises(xp.InputError, match="open_forecast"):
        xp.open_record(next(path.parent.glob("2024*")))


@pytest.mark.parametrize(("name", "hours"), [("isere.csv", 0), ("green_channel.csv", 7)])
def test_gaugings_keep_their_irregular_times(shared, name, hours):
    path = shared / "files/gaugings" / name
    record = xp.open_record(path, units={"stage": "m", "discharge": "m3/s"})
    raw = pd.read_csv(path).sort_values("datetime")
    times = pd.to_datetime(raw.datetime.str[:19]) + pd.Timedelta(hours=hours)
    np.testing.assert_array_equal(record.time, times)
    for ours, theirs in {"stage": "stage", "discharge": "q", "discharge_sigma": "q_sigma"}.items():
        np.testing.assert_array_equal(record[ours], raw[theirs])


LAYOUTS = {
    "usgs.rdb": "# USGS\nagency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd\n"
    "5s\t15s\t20d\t6s\t14n\t10s\n"
    "USGS\t01\t2000-12-31 18:00\tCST\t1.5\tA\nUSGS\t01\t2001-01-01 18:00\tCST\tIce\tP\n"
    "USGS\t01\t2001-01-02 18:00\tCST\t3\tP\n",
    "canada.csv": " ID,PARAM,Date,Value,SYM\n01,1,2001/01/01,1.5,B\n01,1,2001/01/03,3,\n"
    "01,2,2001/01/01,7,\n01,2,2001/01/02,8,\n",
    "grdc.txt": "# GRDC-No.: 6335001\n# Unit of measure: m3/s\nYYYY-MM-DD;hh:mm; Value\n"
    "2001-01-01;--:--; 1.500\n2001-01-02;--:--; -999\n2001-01-03;--:--; 3.000\n",
    "camels.txt": "00000001 2001 01 01 1.50 A\n00000001 2001 01 02 -999.00 M\n"
    "00000001 2001 01 03 3.00 A:e\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_made_up_files_in_agency_layouts(tmp_path, name):
    (tmp_path / name).write_text(LAYOUTS[name])
    flow = xp.open_record(tmp_path / name).discharge.squeeze()
    np.testing.assert_array_equal(flow, [1.5, np.nan, 3])
    np.testing.assert_array_equal(flow.time, pd.date_range("2001-01-01", periods=3))
    assert flow.units == ("m3 s-1" if name in ("canada.csv", "grdc.txt") else "ft3 s-1")
    assert flow.catchment.item().endswith("01")


def test_our_own_records_come_back_and_zarr_stays_lazy(tmp_path, record):
    record.to_netcdf(tmp_path / "record.nc")
    record.to_zarr(tmp_path / "record.zarr", consolidated=False)
    with no_compute():
        lazy = xp.open_record(tmp_path / "record.zarr")
    assert lazy.discharge.chunks is not None
    xr.testing.assert_equal(lazy, record)
    xr.testing.assert_identical(xp.open_record(tmp_path / "record.nc"), record)


def test_netcdf_under_other_names(tmp_path):
    flow = (("gauge_id", "date"), [[1.0, -9999, 3]], {"units": "m3/s"})
    coords = {"gauge_id": ["007"], "date": pd.date_range("2001", periods=3)}
    xr.Dataset({"Q_raw": flow, "Q_checked": flow}, coords).to_netcdf(tmp_path / "q.nc")
    with pytest.raises(xp.InputError, match="`names`"):
        xp.open_record(tmp_path / "q.nc")
    record = xp.open_record(tmp_path / "q.nc", names={"discharge": "Q_checked"}, area={"007": 5})
    np.testing.assert_array_equal(record.discharge.sel(catchment="007"), [1, np.nan, 3])
    assert record.area.values.tolist() == [5]


def test_files_join_in_the_first_ones_units_and_must_agree(tmp_path):
    first, second = tmp_path / "a.csv", tmp_path / "b.csv"
    first.write_text("date,flow (m3/s)\n2001-01-01,1\n2001-01-02,2")
    second.write_text("date,flow (l/s)\n2001-01-04,4000\n2001-01-05,5000")
    record = xp.open_record([first, second], catchment="weir", area=12, lat=45)
    np.testing.assert_allclose(record.discharge.sel(catchment="weir"), [1, 2, np.nan, 4, 5])
    assert (record.area.item(), record.lat.item()) == (12, 45)
    second.write_text("date,flow (l/s)\n2001-01-02,4000\n2001-01-03,5000")
    with pytest.raises(xp.InputError, match="disagree"):
        xp.open_record([first, second])


def test_inspect_table_shows_what_the_headings_suggest(tmp_path):
    (tmp_path / "a.csv").write_text("Date;Q (l/s);Wind\n2001-01-01;1,5;3")
    found = xp.inspect_table(tmp_path / "a.csv")
    assert found.values.tolist() == [
        ["Date", "time", "", ["2001-01-01"]],
        ["Q (l/s)", "discharge", "L s-1", ["1,5"]],
        ["Wind", "", "", ["3"]],
    ]
    assert xp.open_record(tmp_path / "a.csv").unused_columns == "'Wind'"


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(xp.InputError, match=r"no file .*absent\.csv"):
        xp.open_record(tmp_path / "absent.csv")


def test_files_whose_days_begin_at_different_hours_are_not_interleaved(tmp_path):
    paths = tmp_path / "rain.csv", tmp_path / "flow.csv"
    paths[0].write_text("date,rain (mm)\n2001-01-01 12:00,1\n2001-01-02 12:00,2")
    paths[1].write_text("date,flow (l/s)\n2001-01-01,3\n2001-01-02,4")
    with pytest.raises(xp.InputError, match="different windows"):
        xp.open_record(paths, label="start")
    np.testing.assert_array_equal(xp.open_record(paths, day_start=0).to_pandas(), [[1, 3], [2, 4]])


def test_the_bounds_of_netcdf_times_date_the_days(tmp_path):
    ends = pd.date_range("2001-01-02", periods=3)
    data = xr.Dataset(
        {
            "q": ("time", [1.0, 2, 3], {"units": "m3/s"}),
            "bounds": (("time", "nv"), np.c_[ends.shift(-1), ends]),
        },
        {"time": ("time", ends, {"bounds": "bounds"})},
    )
    data.to_netcdf(tmp_path / "q.nc", encoding={"time": {"units": "days since 2001-01-01"}})
    record = xp.open_record(tmp_path / "q.nc")
    assert list(record) == ["discharge"]
    np.testing.assert_array_equal(record.time, ends.shift(-1))


def test_a_reanalysis_is_not_taken_for_a_gauge_record(tmp_path):
    fields = {"tp": "m", "e": "m of water equivalent", "2m_temperature": "K"}
    xr.Dataset(
        {name: ("time", [1.0, 2], {"units": unit}) for name, unit in fields.items()},
        {"time": pd.date_range("2001", periods=2, freq="h")},
    ).to_netcdf(tmp_path / "era.nc")
    with pytest.raises(xp.InputError, match="running total"):
        xp.open_record(tmp_path / "era.nc")
    assert set(xp.open_record(tmp_path / "era.nc", names={"precip": "tp"})) == {
        "precip",
        "temp",
        "e",
    }


def saved(folder, *contents):
    paths = [folder / f"{i}.csv" for i in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content)
    return paths


@pytest.mark.parametrize("timezone", [None, "+10:00"])
def test_todays_row_joins_the_history(tmp_path, timezone):
    paths = saved(
        tmp_path, "date,Q (l/s)\n2001-01-01,1\n2001-01-02,2", "date,Q (l/s)\n2001-01-04,4"
    )
    record = xp.open_record(paths, timezone=timezone)
    np.testing.assert_array_equal(record.discharge, [1, 2, np.nan, 4])


def test_a_name_applies_to_the_files_that_have_it(tmp_path):
    paths = saved(tmp_path, "date,rain (mm)\n2001-01-01,1", "date,Value (mm)\n2001-01-01,2")
    record = xp.open_record(paths, names={"discharge": "Value"})
    assert (record.precip.item(), record.discharge.item()) == (1, 2)
    with pytest.raises(xp.InputError, match="No column is called 'Flow'"):
        xp.open_record(paths, names={"discharge": "Flow"})


def test_flows_of_no_gauge_are_not_given_to_all(tmp_path):
    named = "date,site,Q (l/s)\n2001-01-01,A,1\n2001-01-01,B,2"
    with pytest.raises(xp.InputError, match="no named gauge"):
        xp.open_record(saved(tmp_path, named, "date,Q (l/s)\n2001-01-02,3"))


@pytest.mark.parametrize("option", [{"timezone": "CET"}, {"drop_flags": "E"}, {"day_start": 900}])
def test_an_option_that_cannot_apply_is_not_ignored(tmp_path, record, option):
    record.to_netcdf(tmp_path / "record.nc")
    with pytest.raises(xp.InputError, match=next(iter(option))):
        xp.open_record(tmp_path / "record.nc", **option)


def test_days_from_delft_fews_must_say_which_side_they_are_dated_by(tmp_path, shared):
    hours = xr.load_dataset(shared / "files/fews/Q_m_externalhistorical_nonequidistant.nc")
    hours.isel(time=slice(None, None, 24)).to_netcdf(tmp_path / "days.nc")
    with pytest.raises(xp.InputError, match="label='end'"):
        xp.open_record(tmp_path / "days.nc")
    assert xp.open_record(tmp_path / "days.nc", label="end").time.label == "end"
