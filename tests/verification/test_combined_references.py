"""References and probabilities cover the windows of a forecast of weekly means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import series
from xhydropost.core import pairing
from xhydropost.verification.inputs import beside, pair_up

RECORD = series(np.random.default_rng(0).gamma(2, 3, 1900))
WEEKS = RECORD.discharge.rolling(time=7).mean()
DAILY = pairing.perfect_forecast(RECORD, 7).isel(time=slice(20, 40))[["discharge"]]
WEEKLY = DAILY.hydropost.aggregate("7D")


def reference(other, record=RECORD):
    return beside(pair_up(WEEKLY, record, None, 0), other, 0).values.squeeze("lead")


@pytest.mark.parametrize("by_name", [True, False])
def test_climatology(by_name):
    members = reference("climatology" if by_name else RECORD.hydropost.climatology(like=WEEKLY))
    assert_allclose(members.isel(member=-1), WEEKS[1826 + 27 : 1826 + 47])


def test_a_simulation():
    assert_allclose(reference(RECORD), WEEKS[27:47])


def test_persistence_of_amounts():
    amounts = RECORD.assign(discharge=RECORD.discharge.assign_attrs(units="mm"))
    assert_allclose(reference("persistence", amounts), 7 * RECORD.discharge[20:40])


def test_probabilities():
    chance = (WEEKLY.discharge > 6).astype(float).expand_dims(threshold=[6.0])
    chance.attrs = {"cell_methods": WEEKLY.discharge.cell_methods}
    chance.threshold.attrs["units"] = "mm d-1"
    assert chance.rename("probability").hydropost.verify(RECORD, "brier").brier == 0
