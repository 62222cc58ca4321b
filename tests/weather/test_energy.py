import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import energy_distance

from tests.support import no_compute, series


def test_one_variable_agrees_with_scipy():
    x, y = np.random.default_rng(0).gamma([[2.0], [3.0]], size=(2, 400))
    ours = series(x).hydropost.energy_distance(series(y), scaled=False)
    assert float(ours) == pytest.approx(energy_distance(x, y) ** 2)
    assert float(series(x).hydropost.energy_distance(series(x[::-1]))) == pytest.approx(0, abs=1e-9)


def test_members_and_gaps_agree_with_brute_force(record, weather):
    weather = weather.isel(lead=[2], catchment=1).copy(deep=True)
    weather.temp[3, 0, 1] = np.nan
    observed = (
        record[["precip", "temp"]].isel(catchment=1).sel(time=weather.valid_time.values[:, 0])
    )
    x, y = (data.to_dataarray().values.reshape(2, -1).T for data in (weather, observed))
    x, y = x[np.isfinite(x).all(axis=1)] / y.std(axis=0), y / y.std(axis=0)
    expected = 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()
    assert weather.hydropost.energy_distance(record).item() == pytest.approx(expected)


def test_lazy_for_each_member(record, weather):
    with no_compute():
        lazy = weather.chunk(time=99, member=2).hydropost.energy_distance(
            record, pool_members=False
        )
    alone = weather.isel(member=3).hydropost.energy_distance(record)
    xr.testing.assert_allclose(
        lazy.isel(member=3, drop=True), alone.drop_vars("member", errors="ignore")
    )
