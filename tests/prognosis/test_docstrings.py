import doctest

import numpy as np
import pytest

import degbayes as db
from degbayes.prognosis.lifetime.new_unit import Lifetime
from degbayes.prognosis.units.tracker import Tracker

FUNCTIONS = [db.life, db.track, db.sample_paths, db.sample_bridge, db.simulate, db.wear_cumulants, db.wear_density]


@pytest.mark.parametrize("public", [*FUNCTIONS, Lifetime, Tracker, db.System, db.Estimate])
def test_examples_run(public):
    results = [doctest.DocTestRunner().run(test) for test in doctest.DocTestFinder().find(public, globs={})]
    assert sum(result.attempted for result in results) > 1
    assert not any(result.failed for result in results)


def test_results_print_briefly():
    drift = np.linspace(1, 2, 900)
    lifetime = db.life(db.System(db.Wiener(drift, 0.5), 10))
    stress = {"load": {"law": "power", "use": 1, "effect": drift}}
    summed = db.System(
        db.Sum(db.Gamma(drift, 0.5), db.Shocks(rate=drift, size=db.Size("fixed", mean=1))), 10, stress=stress
    )
    for result in (summed, lifetime, lifetime.mean_life, lifetime.reliability(np.linspace(1, 12, 300))):
        assert len(repr(result)) < 700
    assert repr(summed).count("<900 draws, median 1.5>") == 3
