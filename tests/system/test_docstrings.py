import doctest

import numpy as np
import pytest

import degbayes as db

NAMES = """Wiener Gamma InverseGaussian Drift Shocks Jump Size Sum Part Dilog ExtendedGamma VaryingShocks blend
calibrate fit_phase_type WienerPassage GammaPassage InverseGaussianPassage BirnbaumSaunders"""


@pytest.mark.filterwarnings("ignore:Birnbaum")
@pytest.mark.parametrize("name", NAMES.split())
def test_the_example_runs(name):
    text = getattr(db, name).__doc__
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert "Parameters\n" in text
    assert result.attempted > 1
    assert not result.failed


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
