import numpy as np
import pytest

from degbayes.numerics import elementary

SIZES = np.concatenate([np.geomspace(1e-320, 1e308, 3000), np.linspace(1e-4, 3, 3000), np.linspace(3, 750, 1000)])
ARGUMENTS = np.concatenate([SIZES, -SIZES, [0, np.inf, -np.inf, np.nan]])


@pytest.mark.parametrize("name", ["expm1", "log1p"])
def test_they_are_numpys_over_the_whole_range(name):
    found = list(map(getattr(elementary, name), ARGUMENTS))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(ARGUMENTS), rtol=2e-14, atol=1e-320)
