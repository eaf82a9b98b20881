import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytest import approx
from scipy import stats
from scipy.special import gammaincc
from support import law

import degbayes as db

pytestmark = pytest.mark.filterwarnings("ignore:Birnbaum")
CDFS = {
    "WienerPassage": stats.invgauss(0.64 / 12, scale=100 / 0.64).cdf,
    "GammaPassage": lambda t: gammaincc(2.25 * t, 18.75),
    "InverseGaussianPassage": lambda t: law("inverse_gaussian", 1.2 * t, 0.64 * t).sf(10),
    "BirnbaumSaunders": stats.fatiguelife(18.75**-0.5, scale=10 / 1.2).cdf,
}


@pytest.mark.parametrize("name", CDFS)
def test_values_gradients_and_draws(name):
    parameters, times = pt.dvector(), np.array([1e-3, 5, 9, 14, 5000])
    life, cdf = getattr(db, name).dist(parameters[0], parameters[1], 10), CDFS[name]
    logs = pt.stack([function(life, times) for function in (pm.logp, pm.logcdf, pm.logccdf)])
    weights = pt.dmatrix()
    run = pytensor.function(
        [parameters, weights], [logs, pt.grad((weights * logs).sum(), parameters)], mode="FAST_COMPILE"
    )
    values, middle = run([1.2, 0.8], np.zeros((3, 5)))[0], times[1:4]
    density = (cdf(middle + 1e-5) - cdf(middle - 1e-5)) / 2e-5
    assert np.exp(values[:, 1:4]) == approx(np.array([density, cdf(middle), 1 - cdf(middle)]), rel=1e-5)
    assert values[2, -1] < -4000
    for pick in np.eye(15).reshape(15, 3, 5):
        sides = [[(run([1.2, 0.8] + s * 1e-6 * e, pick)[0] * pick).sum() for s in (1, -1)] for e in np.eye(2)]
        assert run([1.2, 0.8], pick)[1] == approx(-np.diff(sides)[:, 0] / 2e-6, rel=1e-4, abs=1e-6)
    drawn = pm.draw(getattr(db, name).dist(1.2, 0.8, 10, size=3000), random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(drawn, cdf).pvalue > 0.001


def test_a_censored_life_in_a_model_of_ones_own():
    with pm.Model() as model:
        life = db.WienerPassage.dist(pm.LogNormal("drift"), 0.8, 10)
        pm.Censored("life", life, lower=None, upper=9, observed=[9, 9])
    found = model.datalogp.eval({"drift_log__": np.log(1.2)}, mode="FAST_COMPILE")
    assert found == approx(2 * np.log(1 - CDFS["WienerPassage"](9)))


def test_birnbaum_saunders_warns_with_the_size_of_its_error():
    with pytest.warns(UserWarning, match="by up to 0.04"):
        db.BirnbaumSaunders.dist(1, 1, 10)


@pytest.mark.parametrize("name", CDFS)
def test_a_model_in_single_precision_survives_pickling(name):
    with pytensor.config.change_flags(floatX="float32"):
        with pm.Model() as model:
            getattr(db, name)("life", 1.2, 0.8, 10)
        life = pickle.loads(pickle.dumps(getattr(db, name).dist(1.2, 0.8, 10)))
        assert life.dtype == "float32"
        assert pickle.loads(pickle.dumps(getattr(db, name))) is getattr(db, name)
        assert np.exp(pm.logcdf(life, 9.0).eval(mode="FAST_COMPILE")) == approx(CDFS[name](9), rel=1e-5)
        copy = cloudpickle.loads(cloudpickle.dumps(model))
        assert copy.initial_point() == {"life_log__": approx(np.log(10 / 1.2))}
        assert np.isfinite(copy.compile_dlogp(mode="FAST_COMPILE")({"life_log__": np.float32(9)})).all()
