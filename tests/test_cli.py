"""The command, run as its users run it, and checked against the library."""

import inspect
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xhydropost as xp
from tests import nwp
from xhydropost.accessor import Hydropost
from xhydropost.cli import main

NAMES = ["<script>$x^$", "=1+1"]
FLOW = "-r flow.csv --dayfirst --units m3/s"


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gauges(record):
    record.isel(catchment=[0, 2]).hydropost.export("gauges.csv")
    return xp.open_record("gauges.csv")


@pytest.fixture
def pairs(record):
    observed = record.discharge.isel(catchment=[0, 2]).assign_coords(catchment=NAMES)
    noise = np.random.default_rng(0).lognormal(0.1, 0.2, observed.shape)
    simulated = observed.copy(data=observed.fillna(1).values * noise)
    xr.Dataset({"discharge": observed, "simulation": simulated}).hydropost.export("pairs.csv")
    return xp.open_record("pairs.csv")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_a_hindcast_of_a_simulation_writes_a_report_whose_names_stay_text(pairs, tmp_path):
    run("hindcast", "pairs.csv", "--leads", 2, "--method", "hup", "-o", "out")
    expected = pairs.hydropost.hindcast(leads=2, method="hup").crps
    scores = pd.read_csv("out/scores.csv").set_index(["catchment", "lead (h)", "method"])
    found = scores["crps (mm d-1)"]["'=1+1", 48, "hup"]
    assert found == pytest.approx(
        expected.sel({"catchment": "=1+1", "method": "hup"})[1].item(), rel=1e-6
    )

    page = Page(tmp_path / "out/report.html")
    assert "script" not in page.tags
    assert {*NAMES, f"{found:#.3g}"} <= set(page.texts)
    assert page.tags.count("img") == 5
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)


def test_a_hindcast_of_weather_and_flow_writes_one_file(record, tmp_path):
    one = record.isel(catchment=0, drop=True)
    table = one.to_pandas().assign(a=one.time.dt.year, b=one.time.dt.month, c=one.time.dt.day)
    table[["a", "b", "c", *one]].to_csv("bare.csv", sep=";", decimal=",", index=False)
    date = [f"--names=time={title}" for title in "abc"]
    units = ["--units=discharge=mm/d", "--units=precip=mm", "--units=pet=mm", "--units=temp=C"]
    output = run("hindcast", "bare.csv", *date, *units, "--leads=2", "--split=2006-01-01")
    assert {path.name for path in tmp_path.iterdir()} == {"bare.csv", "hindcast.html"}
    crps = one.hydropost.hindcast(leads=2, split="2006-01-01").crps.isel(lead=0)
    printed = re.search(r"1 d +(\S+) +(\S+)", output).groups()
    np.testing.assert_allclose(np.array(printed, float), crps, atol=5e-4)
    assert "before 1 January 2006" in " ".join(Page(tmp_path / "hindcast.html").texts)


def test_a_record_too_short_for_a_climatology_still_gets_its_report(pairs, tmp_path):
    pairs.isel(catchment=0, time=slice(400, 700)).hydropost.export("short.csv")
    assert "crpss" not in run("hindcast", "short.csv", "--leads=1", "--method=ls-mom")
    assert "Reduction in error" in Page(tmp_path / "hindcast.html").texts


def test_a_report_of_one_gauge_among_several_names_its_reference(pairs, tmp_path):
    one = pairs.sel(catchment="=1+1")
    result = one.hydropost.hindcast(leads=1, method="ls-mom", every=9, reference="persistence")
    texts = Page(xp.write_report(result, pairs, tmp_path / "report.html")).texts
    assert {"=1+1", "Skill against persistence"} <= set(texts)
    assert "climatology" not in " ".join(texts)


def test_the_daily_job_gives_the_librarys_probabilities(gauges, weather):
    weather = weather.sel(catchment=gauges.catchment.values)
    weather.to_netcdf("archive.nc")
    weather.isel(time=[-1]).to_netcdf("today.nc")
    run(
        "fit",
        "gauges.csv",
        "--forecast=archive.nc",
        "--method=hup",
        "--end=2005-12-31",
        "-o",
        "fits.nc",
    )
    job = ["apply", "fits.nc", "today.nc", "-r", "gauges.csv"]
    run(*job, "-t", "1,2.5", "-o", "flood.csv")

    fits = {
        name: xr.load_dataset("fits.nc", group=name)
        for name in ("correction", "model", "processor")
    }
    assert fits["model"].training_end.startswith("2005-12-31")
    corrected = weather.isel(time=[-1]).hydropost.apply(fits["correction"])
    raw = corrected.hydropost.forecast(fits["model"], gauges)
    expected = raw.hydropost.apply(fits["processor"], gauges, thresholds=[1, 2.5]).probability
    assert 0.01 < expected.mean() < 0.99
    found = xp.open_forecast("flood.csv").probability
    np.testing.assert_allclose(found, expected.transpose(*found.dims), atol=1e-6)

    raw[["discharge"]].hydropost.export("other.csv")
    assert "own gr4j" in run(*job[:2], "other.csv", *job[3:], "-o", "flood.csv", code=1)

    run(*job, "-t", "lowland-1=2.5", "-t", "upland-1=1", "-o", "flood_{time:%Y%m%d}.nc")
    each = xr.load_dataset(f"flood_{weather.indexes['time'][-1]:%Y%m%d}.nc").probability_1
    np.testing.assert_allclose(each, np.diagonal(expected[0], axis1=1, axis2=2), atol=1e-6)


def test_limits_of_a_simulation_are_saved_and_verified(pairs):
    run("fit", "pairs.csv", "--method=ls-mom", "--leads=0", "-o", "fits.nc")
    run("apply", "fits.nc", "-r", "pairs.csv", "-m", 20, "-o", "limits.zarr")
    fit = pairs.simulation.hydropost.fit("ls-mom", pairs)
    expected = pairs.simulation.hydropost.apply(fit, pairs, members=20)
    np.testing.assert_allclose(
        xr.open_zarr("limits.zarr", consolidated=False).discharge, expected.discharge
    )
    nse = pairs.simulation.hydropost.verify(pairs, "nse").nse
    assert re.search(rf"=1\+1 +{nse[1]:.3f}", run("verify", "-r", "pairs.csv"))


def test_verify_scores_an_ensemble(gauges, weather):
    weather = weather.sel(catchment=gauges.catchment.values)
    weather.to_netcdf("archive.nc")
    run(
        "verify",
        "archive.nc",
        "-r",
        "gauges.csv",
        "--variable=temp",
        "--metrics=crps",
        "-o",
        "s.csv",
    )
    expected = weather.hydropost.verify(gauges, variable="temp").crps.transpose("catchment", ...)
    np.testing.assert_allclose(
        pd.read_csv("s.csv").filter(like="crps").squeeze(), expected.values.ravel(), 1e-6
    )


def test_a_gauge_with_no_result_and_a_stopped_feed_are_reported(pairs):
    pairs["discharge"][:, 0] = np.nan
    pairs.isel(time=slice(None, -3)).hydropost.export("pairs.csv")
    run("fit", "pairs.csv", "--method=hup", "--leads=1", "-o", "fits.nc", code=3)
    today = pairs.simulation.isel(time=[-1]).rename("discharge")
    today.expand_dims(lead=pd.to_timedelta(["1D"])).to_netcdf("today.nc")
    output = run("apply", "fits.nc", "today.nc", "-r", "pairs.csv", "-o", "out.csv", code=3)
    assert f"no result for {NAMES[0]}" in output
    assert "2006-12-31 00:00:00 is missing" in output


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("hindcast absent.csv", 2, "does not exist"),
        ("hindcast flow.csv", 1, "--dayfirst or --monthfirst"),
        ("hindcast flow.csv --dayfirst", 1, "--units discharge=m3/s"),
        ("hindcast flow.csv --dayfirst --units m3/s", 1, "--names precip=Rain"),
        ("hindcast flow.csv --area big", 2, "not a valid float"),
        ("apply flow.csv -r flow.csv -o kept.csv", 1, "holds no fit"),
        ("apply flow.csv -r flow.csv -o kept.txt", 2, "must end in"),
        ("apply flow.csv -r flow.csv -o kept.csv -t 1 -m 5", 2, "Choose one"),
        ("verify kept.csv -r flow.csv --dayfirst --units m3/s", 1, "kept.csv: No rows"),
        (f"verify {FLOW} --units precip=mm", 2, "one value alone"),
        ("fit flow.csv -o fits.nc --method qm", 1, "does not post-process flow"),
        ("hindcast flow.csv -o kept.csv", 2, "must end in .html"),
        (f"verify run.csv {FLOW}", 1, "--forecast-dayfirst or --forecast-monthfirst"),
        (f"verify kept.csv {FLOW} --timezone CET", 1, "--forecast-timezone UTC"),
        (f"verify grid.nc {FLOW} --lat 50", 1, "--catchments, or --lat and --lon"),
        (f"verify grid.nc {FLOW} --lat 50 --lon 30", 1, "off the grid"),
        (f"verify noon.nc {FLOW}", 1, "--forecast-label middle"),
    ],
)
def test_bad_input_gets_a_message_in_the_commands_terms(tmp_path, arguments, code, message):
    (tmp_path / "flow.csv").write_text("Date,Flow\n01/02/2001,1\n02/02/2001,2\n")
    (tmp_path / "kept.csv").write_text("yesterday's")
    (tmp_path / "run.csv").write_text("Issued,Lead (days),Flow (m3/s)\n01/02/2001,1,1\n")
    nwp.ecmwf()[0].to_netcdf("grid.nc")
    nwp.run([1, 2], [12, 36], "pr", units="mm/d").to_netcdf("noon.nc")
    assert message in run(*arguments.split(), code=code)
    assert (tmp_path / "kept.csv").read_text() == "yesterday's"


def test_demo_runs_in_the_folder_asked_for(monkeypatch, tmp_path):
    monkeypatch.setattr("xhydropost.demo.run", lambda output: output.mkdir())
    run("demo", "-o", "here")
    assert (tmp_path / "here").is_dir()


def test_commands_and_flags_are_those_promised():
    """Add to commands.txt freely. Changing or removing what is there breaks users' scripts."""
    found = [
        f"{name} {'/'.join([*p.opts, *p.secondary_opts])}"
        + "..." * (p.multiple or p.nargs < 0)
        + " (required)" * p.required
        for name, command in main.commands.items()
        for p in command.params
    ]
    assert found == Path(__file__).with_name("commands.txt").read_text().splitlines()


def test_flags_have_the_names_of_the_librarys_arguments():
    verbs = [getattr(Hydropost, name) for name in ("hindcast", "apply", "verify", "standardize")]
    functions = [xp.open_record, xp.open_forecast, *verbs]
    known = {name for function in functions for name in inspect.signature(function).parameters}
    flags = {
        p.name.removeprefix("forecast_")
        for name in ("hindcast", "fit", "apply", "verify")
        for p in main.commands[name].params
    }
    assert flags - known <= {"output", "fits", "end"}
