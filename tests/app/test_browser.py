"""The app as a visitor meets it: a real server on loopback, and headless Chromium."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect, sync_playwright

import xhydropost as xp

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
NAME = "<script>document.title='run'</script>"
WAIT = 180_000  # ms; the first run compiles the kernels


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def url(browser):
    command = [
        sys.executable,
        "-m",
        "xhydropost",
        "app",
        "--port=0",
        "--no-browser",
        "--max-upload=1",
    ]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=root) as server:
        try:
            yield re.search(r"http://localhost:\d+/", server.stdout.readline())[0]
        finally:
            server.terminate()


def visit(browser, url, elsewhere):
    def only_the_app(route):
        if route.request.url.startswith(url):
            return route.continue_()
        elsewhere.append(route.request.url)
        return route.abort()

    page = browser.new_context(viewport={"width": 1400, "height": 1100}).new_page()
    page.set_default_timeout(WAIT)
    page.route("**/*", only_the_app)
    page.goto(url)
    page.get_by_text("From a simulation to honest probabilities").wait_for()
    return page


def upload(page, path):
    page.locator("input.filepond--browser").set_input_files(path)


def download(page, label, folder):
    with page.expect_download() as pending:
        page.get_by_text(label).click()
    pending.value.save_as(path := folder / pending.value.suggested_filename)
    return path


def drawn(page, name):
    """Wait for a figure to take up room, and give the number of points in each of its layers."""
    return page.wait_for_function(
        """name => [...Bokeh.index.all_views()]
            .find(view => view.model.name == name && view.frame.bbox.width > 100)
            ?.model.renderers.map(layer => layer.data_source.get_length())""",
        arg=name,
    ).json_value()


def test_a_visit(browser, url, tmp_path, record):
    observed = record.discharge.isel(catchment=0, time=slice(400, 1400))
    simulated = 0.9 * observed.fillna(1) * np.random.default_rng(0).lognormal(0, 0.2, 1000)
    table = pd.concat(
        pd.DataFrame(
            {"Date": observed.time, "Station": name, "Gauged": k * observed, "Run 7": k * simulated}
        )
        for k, name in ((1, NAME), (2, "=1+1"))
    )
    table.to_csv(good := tmp_path / "flows.csv", index=False, sep=";", decimal=",")
    (bad := tmp_path / "bad.csv").write_text(
        "Date,Obs (m3/s),Sim (m3/s)\n2001-01-01,<b>1,2\n2001-01-02,1,2"
    )
    (large := tmp_path / "large.csv").write_bytes(b"0" * 1_100_000)
    elsewhere = []
    page = visit(browser, url, elsewhere)
    alert, run = page.locator("p.error"), page.get_by_role("button", name="Run")

    upload(page, large)
    page.get_by_text("File is too large").first.wait_for()
    upload(page, bad)
    expect(alert).to_contain_text("bad.csv: Line 2 has '<b>1'", timeout=WAIT)

    upload(page, good)
    expect(alert).to_contain_text("The unit of 'Gauged' is unknown", timeout=WAIT)
    page.get_by_label("Simulated flow").select_option(label="Run 7")
    for label in ("Observed unit", "Simulated unit"):
        page.get_by_label(label).select_option(label="m³/s")
    page.get_by_label("Transformation").select_option(label="Square root")
    run.click()
    page.get_by_role("heading", name=NAME).wait_for()
    assert page.title() == "xhydropost"
    expect(alert).to_have_count(0)

    page.get_by_label("Gauge").select_option(label="=1+1")
    run.click()
    page.get_by_role("heading", name="=1+1").wait_for()
    expect(page.locator(".bk-Figure")).to_have_count(5, timeout=WAIT)
    pairs = int(observed.count())
    assert drawn(page, "limits") == [1000] * 5
    assert drawn(page, "pit") == [2, pairs]
    assert drawn(page, "autocorrelation") == [30, 30, 1]

    page.locator(".bk-Figure").first.hover()
    page.mouse.wheel(0, 2000)
    page.wait_for_function(
        """() => [...Bokeh.index.all_views()].filter(view => view.model.name == "limits")
            .some(({model}) => model.x_range.end - model.x_range.start > 800 * 86400e3)"""
    )

    flows = xp.open_record(good, names={"simulation": "Run 7"}, units="m3/s").sel(catchment="=1+1")
    validate, method = flows.simulation.hydropost.cross_validate, xp.LSMoM(power=0.5, fit_mean=True)
    limits = pd.read_csv(download(page, "Download the limits", tmp_path))
    expected = validate(method, flows, quantiles=[0.05, 0.25, 0.5, 0.75, 0.95]).discharge
    np.testing.assert_allclose(limits.filter(like="quantile"), expected, rtol=1e-6)
    assert set(limits.catchment) == {"'=1+1"}
    scores = pd.read_csv(download(page, "Download the scores", tmp_path))
    crps = validate(method, flows, members=100).hydropost.verify(flows).crps
    np.testing.assert_allclose(scores["crps (m3 s-1)"], crps, rtol=1e-6)
    fit = xr.load_dataset(download(page, "Download the fit", tmp_path))
    xr.testing.assert_allclose(fit, flows.simulation.hydropost.fit(method, flows))

    other = visit(browser, url, elsewhere)
    expect(other.get_by_role("button", name="Run")).to_be_disabled()
    other.get_by_role("button", name="Load the example").click()
    other.get_by_role("heading", name="upland-1").wait_for()
    expect(other.get_by_text("flows.csv")).to_have_count(0)
    expect(page.get_by_role("heading", name="=1+1")).to_be_visible()
    assert elsewhere == []
