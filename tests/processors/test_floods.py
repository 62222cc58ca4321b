import numpy as np
import pytest
import xarray as xr

import xhydropost as xp
from tests.contract.chains import reopened
from tests.support import ensemble, no_compute

# Four members over three days; the last is absent.
RAW = ensemble(np.array([[[1, 5, 1], [1, 2, 6], [2, 2, 2], [np.nan] * 3]]).transpose(0, 2, 1))


def test_a_small_case_worked_out_in_full():
    risk = RAW.hydropost.flood_risk(4).squeeze()
    np.testing.assert_allclose(risk.probability, [0, 1 / 3, 1 / 3])
    np.testing.assert_allclose(risk.probability_by_lead, [0, 1 / 3, 2 / 3])
    np.testing.assert_array_equal(risk.time_to_flooding, [2, 3, np.inf, np.nan])
    np.testing.assert_array_equal(risk.peak, [5, 6, 2, np.nan])
    np.testing.assert_array_equal(risk.time_to_peak, [2, 3, 1, np.nan])
    np.testing.assert_array_equal(risk.volume, [7, 9, 6, np.nan])


def test_volume_rates_over_irregular_leads():
    raw = RAW.assign_coords(lead=("lead", [3, 6, 12], {"units": "h"}))
    raw.discharge.attrs = {"units": "m3 s-1"}
    volume = raw.hydropost.flood_risk(4).volume
    assert (volume[0, 0].item(), volume.units) == ((3 * 1 + 3 * 5 + 6 * 1) * 3600, "m3")


def test_is_lazy_takes_levels_by_catchment_and_is_saved(weather, tmp_path):
    flow = weather.precip.rename("discharge")
    levels = flow.quantile([0.9, 0.99], ["time", "lead", "member"])
    with no_compute():
        risk = flow.chunk(time=50, lead=2).hydropost.flood_risk(levels.isel(catchment=[3, 2, 1, 0]))
    expected = (flow.max("lead") > levels).mean("member")
    np.testing.assert_allclose(risk.probability_by_lead[:, -1], expected)
    for saved in reopened(risk, tmp_path):
        xr.testing.assert_equal(saved.time_to_flooding.compute(), risk.time_to_flooding.compute())


def test_what_is_not_a_whole_hydrograph_is_refused(weather):
    flow = weather.precip.rename("discharge")
    with pytest.raises(xp.InputError, match="members="):
        flow.rename(member="quantile").hydropost.flood_risk(1)
    with pytest.raises(xp.InputError, match="left out"):
        flow.isel(lead=[0, 3]).hydropost.flood_risk(1)


def test_the_plot_shows_the_chances():
    axes = RAW.hydropost.flood_risk(4).hydropost.plot.flood_risk().axes
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), [0, 1 / 3, 2 / 3])
    assert [ax.get_xlabel() for ax in axes] == ["Lead (days)", "Peak (mm/day)", "Volume (mm)"]


def test_members_keep_the_memory_of_past_errors_across_leads_and_catchments(record):
    """A model with one slow error that two catchments share, beside one whose error is noise."""
    flow = record.discharge.isel(catchment=[0, 2]).interpolate_na("time")
    rng = np.random.default_rng(0)
    noise = xr.DataArray(rng.normal(size=flow.shape), flow.coords)
    for errors, low, high in (
        (noise[:, 0].drop_vars("catchment").rolling(time=60, min_periods=1).mean() * 3, 0.6, 1),
        (0.1 * noise, -0.3, 0.5),
    ):
        simulation = (
            (flow * np.exp(errors.reset_coords(drop=True)))
            .rename("discharge")
            .assign_attrs(flow.attrs)
        )
        fit = simulation.hydropost.fit("adaptive", flow, leads=5)
        members = simulation.isel(time=slice(900, 910)).hydropost.apply(fit, flow).discharge[3]
        ranks = members.values.argsort().argsort()
        assert low < np.corrcoef(ranks[3, 0], ranks[4, 0])[0, 1] < high
        assert low < np.corrcoef(ranks[4, 0], ranks[4, 1])[0, 1] < high


def test_amounts_per_step_need_the_step_between_wider_leads():
    raw = RAW.assign_coords(lead=("lead", [3, 6, 12], {"units": "h"}))
    raw.discharge.attrs = {"units": "mm"}
    with pytest.raises(xp.InputError, match="step='1h'"):
        raw.hydropost.flood_risk(4)
    risk = raw.hydropost.flood_risk(xr.DataArray(96, attrs={"units": "mm/d"}), step="1h")
    assert risk.volume[0, 0] == 3 * 1 + 3 * 5 + 6 * 1
    np.testing.assert_allclose(risk.probability_by_lead.squeeze(), [0, 1 / 3, 2 / 3])


def test_volume_starts_at_the_issue_whatever_the_flow_is_called():
    raw = RAW.discharge.rename("Q").assign_coords(lead=("lead", [0, 1, 2], {"units": "d"}))
    assert raw.hydropost.flood_risk(4).volume[0, 0] == 5 + 1


def test_the_plot_takes_one_threshold():
    figure = RAW.hydropost.flood_risk([1.5, 4]).hydropost.plot.flood_risk(threshold=4)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [0, 1 / 3, 2 / 3])


def test_each_catchment_may_have_its_own_list_of_thresholds(weather):
    flow = weather[["precip"]].rename(precip="discharge").isel(catchment=[0, 1], time=[0, 1])
    levels = {"alpine-1": [3.0, 4.0], "upland-1": [1.0, 2.0]}
    risk = flow.hydropost.flood_risk(levels).probability
    for name, own in levels.items():
        expected = [(flow.discharge.sel(catchment=name) > q).mean("member") for q in own]
        np.testing.assert_allclose(risk.sel(catchment=name).transpose("threshold", ...), expected)
