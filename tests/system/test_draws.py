import pickle
import warnings

import numpy as np
import pytest

import degbayes as db
from degbayes.numerics import draws
from degbayes.system.effects.sampled_speeds import SampledSpeeds

DRIFTS = np.array([0.9, 1.0, 1.1])


@pytest.mark.parametrize("kind", [db.Gamma, db.Wiener, db.InverseGaussian])
def test_draws_on_a_curved_trend_need_a_reference_time(kind):
    with pytest.warns(UserWarning, match=r"reference_time.*degbayes\.from_posterior") as caught:
        process = kind(DRIFTS, 0.3, trend="power", exponent=1.5)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        stated = kind(DRIFTS, 0.3, trend="power", exponent=1.5, reference_time=1)
        assert repr(process) == repr(stated)
        for wear in (pickle.loads(pickle.dumps(process)), db.Sum(process, db.Drift(0.1))):
            assert sum("from_posterior" in warning for warning in db.life(db.System(wear, 5)).warnings) == 1
        for wear in (stated, kind(DRIFTS, 0.3), kind(1, 0.3, trend="power", exponent=1.5)):
            assert not db.life(db.System(wear, 5)).warnings


def test_sampled_speeds_follow_the_draws():
    speeds = SampledSpeeds(("a", "b"), np.array([4.0, 5.0]), np.array([[1, 6], [3, 4], [2, 5.0]]), False)
    system = db.System(db.Gamma(1, 0.3), 5, speeds=speeds)
    taken, typical = draws.take(system, np.array([2, 2, 0, 1])), draws.median(system)
    assert (system.draws, taken.draws, typical.draws) == (3, 4, 1)
    assert taken.speeds.draws[taken.speeds.row, 0].tolist() == [2, 2, 1, 3]
    assert typical.speeds.draws.tolist() == [[2, 5]]
    with pytest.raises(db.DegbayesError, match="3 and 4 draws"):
        db.System(db.Gamma(np.ones(4), 0.3), 5, speeds=speeds)
