import numpy as np

import degbayes as db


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
