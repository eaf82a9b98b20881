import numpy as np
import pytest
from pytest import approx

import degbayes as db


def test_priors_are_central_90_percent_intervals():
    model = db.Model(
        "gamma", drift=db.Prior(0.5, 4), sigma=1, origin=db.Prior(-1, 2), repair={"efficiency": db.Prior(0.1, 0.6)}
    )
    system = model.system(100)
    drawn = [system.process.drift, system.origin, system.repair.efficiency]
    assert np.quantile(drawn, [0.05, 0.95], axis=1).T.ravel() == approx([0.5, 4, -1, 2, 0.1, 0.6], rel=0.01)
    assert np.median(system.process.drift) == approx(2**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"process": "gama"}, '"gamma"'),
        ({"process": "gamma", "drift": -1}, "drift"),
        ({"process": "gamma", "drift": {"low": 2, "high": 1}}, "drift"),
        ({"process": "gamma", "drift": 1, "rate": 1}, "shape and rate"),
        ({"process": "gamma", "exponent": 2}, "trend"),
        ({"process": "gamma", "diffusion": "time"}, "Wiener"),
        ({"process": "gamma", "repair": {"facter": 1}}, '"factor"'),
    ],
)
def test_bad_models_are_refused(keys, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.Model(**keys)


def test_without_readings_every_parameter_must_be_stated():
    with pytest.raises(db.DegbayesError, match="sigma"):
        db.Model("gamma", drift=1).system(5)


def test_a_drift_that_would_move_with_the_data_is_warned_of():
    system = db.Model("gamma", trend="power", drift=1, sigma=1, exponent=2).system(5)
    assert "reference_time" in db.life(system).warnings[0]
