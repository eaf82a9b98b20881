import doctest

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
