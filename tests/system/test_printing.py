import numpy as np

import degbayes as db


def test_processes_with_draws_print_briefly():
    ones = np.ones(4000)
    shown = "<4,000 draws, median 1>"
    process = db.Sum(db.Drift(ones), db.Part(db.Shocks(2, db.Size("exponential", mean=ones)), start=3))
    assert repr(process.parts[0].source) == f"Drift(drift={shown})"
    assert repr(process.parts[1].source.size) == f"Size(law='exponential', mean={shown})"
    others = [kind(ones, ones) for kind in (db.Wiener, db.Gamma, db.InverseGaussian, db.Dilog, db.Shocks)]
    for value in (process, *process.parts, db.Jump(ones), *others):
        assert shown in repr(value)
        assert len(repr(value)) < 200
