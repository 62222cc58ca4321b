import numpy as np
import pandas as pd
import pytest

import xhydropost as xp
from tests.support import days
from xhydropost.io.forecast_tables import read_forecast_table

VALUES = np.arange(12.0).reshape(2, 3, 2) + 0.5
ISSUES = pd.to_datetime(["2001-01-20", "2001-01-21"])
LONG = pd.DataFrame(
    [
        (issue, issue + pd.Timedelta(days=n + 1), n + 1, m + 1, VALUES[i, n, m])
        for i, issue in enumerate(ISSUES)
        for n in range(3)
        for m in range(2)
    ],
    columns=["Issued", "Valid date", "Lead (days)", "Member", "Flow (m3/s)"],
)
WIDE = LONG.pivot(
    index=list(LONG.columns[:3]), columns="Member", values="Flow (m3/s)"
).reset_index()
LAYOUTS = {
    "long": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "wide": WIDE,
    "named members": WIDE.rename(columns={1: "ens_01", 2: "ens_02"}).assign(mean=0),
    "issue and valid": WIDE.drop(columns="Lead (days)"),
    "issue and lead": WIDE.drop(columns="Valid date"),
    "valid and lead": WIDE.drop(columns="Issued"),
    "date of issue": WIDE.drop(columns="Valid date").rename(columns={"Issued": "date"}),
    "date of validity": WIDE.drop(columns="Issued").rename(columns={"Valid date": "date"}),
    "durations": WIDE.assign(**{"Lead (days)": ["PT24H", "2 days", "72h"] * 2}),
}


@pytest.fixture
def read(tmp_path):
    def read(frame, **options):
        frame.to_csv(tmp_path / "runs.csv", index=False, sep=";", decimal=",")
        return read_forecast_table(tmp_path / "runs.csv", **{"units": "m3/s", **options})

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_forecast(read, layout):
    forecast = read(LAYOUTS[layout])
    assert forecast.discharge.dims == ("time", "lead", "member")
    np.testing.assert_array_equal(forecast.discharge.sel(member=[1, 2]), VALUES)
    np.testing.assert_array_equal(forecast.time, ISSUES)
    np.testing.assert_array_equal(forecast.lead, days(1, 2, 3))
    np.testing.assert_array_equal(forecast.valid_time, forecast.time + forecast.lead)
    assert forecast.discharge.units == "m3 s-1"


def test_one_run_needs_its_issue_time_and_its_first_day_is_not_yet_known(read):
    run = WIDE.iloc[:3, [1, 3, 4]].rename(columns={"Valid date": "Date"})
    with pytest.raises(xp.InputError, match="`issue`"):
        read(run)
    forecast = read(run, issue="2001-01-21", catchment="007", variable="precip", units="mm")
    np.testing.assert_array_equal(forecast.lead, days(1, 2, 3))
    np.testing.assert_array_equal(forecast.valid_time[0], pd.date_range("2001-01-21", periods=3))
    np.testing.assert_array_equal(forecast.precip.sel(catchment="007")[0], VALUES[0])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (WIDE.rename(columns={"Lead (days)": "Lead"}), "'lead': 'days'"),
        (WIDE.rename(columns={"Lead (days)": "Lead (h)"}), "Check the unit"),
        (LAYOUTS["date of issue"].iloc[::3], "issue time or the valid time"),
        (LONG.drop(columns="Member"), "same time"),
        (WIDE.rename(columns={1: "q05", 2: "q95"}), "a member, a quantile or a lead"),
        (WIDE.rename(columns={1: "Flow 50", 2: "Flow 90"}), "members or percentiles"),
        (WIDE.rename(columns={1: "Flow 5", 2: "Flow 95"}), "members or percentiles"),
        (WIDE.rename(columns={1: "quantile 5", 2: "quantile 95"}), "between 0 and 1"),
        (LONG.replace({"Member": {2: "mean"}}), "cannot be a member"),
        (LONG.rename(columns={"Flow (m3/s)": "Flow (MGD)"}), "unit that is not known"),
        (LONG.rename(columns={"Flow (m3/s)": "tp (m)"}), "accumulated"),
    ],
)
def test_doubt_is_an_error(read, frame, message):
    with pytest.raises(xp.InputError, match=message):
        read(frame)


@pytest.mark.parametrize(("first", "leads"), [(21, (1, 2, 3)), (22, (2, 3, 4))])
def test_a_run_issued_during_a_day_does_not_know_that_day(read, first, leads):
    valid = pd.date_range(f"2001-01-{first}", periods=3)
    forecast = read(pd.DataFrame({"Issued": "2001-01-21 06:00", "Valid": valid, "Flow": [1, 2, 3]}))
    np.testing.assert_array_equal(forecast.lead, days(*leads))
    np.testing.assert_array_equal(forecast.valid_time[0], valid)
    np.testing.assert_array_equal(forecast.discharge[0], [1, 2, 3])


def test_a_weather_models_table_is_announced_until_its_leads_are_said_to_end_steps(read):
    run = pd.DataFrame({"init": "2001-01-21", "step (h)": [24, 48], "tp (m)": [0.001, 0.003]})
    with pytest.warns(xp.DataWarning, match="label='end'"):
        dated = read(run, accumulation="total", units=None)
    ended = read(run, accumulation="total", units=None, label="end")
    np.testing.assert_allclose([dated.precip[0], ended.precip[0]], [[1, 2], [1, 2]])
    assert [int(f.valid_time.dt.day[0, 0]) for f in (dated, ended)] == [22, 21]


def test_parts_of_the_weather_are_combined(read):
    parts = {"Forecast rain (mm)": 1, "Snowfall (mm)": 2, "Tmin (F)": 32, "Tmax (F)": 50}
    forecast = read(WIDE.iloc[:, :2].assign(**parts), units=None)
    np.testing.assert_allclose([forecast.precip[0, 0], forecast.temp[0, 0]], [3, 5])


def test_a_run_with_its_date_in_its_name_and_one_title_for_all_members(tmp_path):
    content = "GMT,FOLC1,FOLC1\n,QINE,QINE\n2001-01-22,1,2\n2001-01-23,3,4"
    for name in ("run_20010121.csv", "saved_20240101.csv"):
        (tmp_path / name).write_text(content)
    forecast = xp.open_forecast(tmp_path / "run_20010121.csv", units={"precip": "mm"})
    np.testing.assert_array_equal(forecast.precip.sel(time="2001-01-21", member=1), [2, 4])
    with pytest.raises(xp.InputError, match="`issue`"):
        xp.open_forecast(tmp_path / "saved_20240101.csv", units="m3/s")
    with pytest.raises(xp.InputError, match="Unknown option for a table 'columns'"):
        xp.open_forecast(tmp_path / "run_20010121.csv", columns={})


@pytest.mark.parametrize("clock", [{"Issue time": "12:00"}, {"Issue hour": 12}, {"Cycle": 1200}])
def test_the_hour_of_issue_may_have_a_column_of_its_own(read, clock):
    run = {"Issue date": "2001-01-21", **clock, "Lead (h)": [6, 12], "Flow": [1, 2]}
    forecast = read(pd.DataFrame(run))
    assert forecast.discharge.dims == ("time", "lead")
    assert forecast.valid_time[0, 0] == np.datetime64("2001-01-21T18")


def test_day_zero_is_not_yet_known_at_issue(read):
    forecast = read(pd.DataFrame({"Issued": "2001-01-21", "Lead (days)": [0, 1], "Flow": [1, 2]}))
    np.testing.assert_array_equal(forecast.lead, days(1, 2))
    np.testing.assert_array_equal(forecast.valid_time[0], pd.date_range("2001-01-21", periods=2))


def test_a_lone_unit_yields_to_the_heading_and_codes_are_gaps_as_in_a_record(read):
    with pytest.warns(xp.DataWarning, match="read as m3 s-1"):
        assert read(LONG, units="cfs").discharge.units == "m3 s-1"
    with pytest.warns(xp.DataWarning, match="mark a gap"):
        assert read(LONG.replace(0.5, 9999)).discharge.isnull().sum() == 1


def test_am_and_pm_belong_to_the_time_before_them(tmp_path):
    path = tmp_path / "run.csv"
    rows = [f"2001-01-20 06:00,PM,{lead},{lead / 2}" for lead in (1, 2, 3)]
    path.write_text("\n".join(["Issued,Half,Lead (h),Flow (m3/s)", *rows]))
    assert read_forecast_table(path).time == np.datetime64("2001-01-20T18")
    pd.read_csv(path).iloc[:, [0, 2, 3, 1]].to_csv(path, index=False)
    with pytest.raises(xp.InputError, match="right after the time"):
        read_forecast_table(path)
