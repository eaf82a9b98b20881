import doctest

import pytest

import degbayes as db
from degbayes.simulation import results
from degbayes.simulation.fleet.forecast import Forecast

PUBLIC = [getattr(db, name) for name in dir(db) if name.endswith("Policy")]
PUBLIC += [db.Costs, db.Durations, db.Range, db.evaluate, db.optimize, db.cost_surface, db.sensitivity]
PUBLIC += [db.decide, db.forecast, db.follow]


@pytest.mark.parametrize(
    "public", [*PUBLIC, Forecast, results.Evaluation, results.Optimum, results.Transient, results.LevelLaw]
)
def test_the_examples_run(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(test, out=pytest.fail)
    assert (failed, attempted > 1) == (0, True)
