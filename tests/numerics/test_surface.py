import numpy as np
from pytest import approx

from degbayes.numerics.response import settle_in_noise
from degbayes.numerics.surface import Surface

LOGS = np.random.default_rng(0).normal(size=(2, 2000))
SURFACE = Surface({"a": np.exp(LOGS[0]), "b": np.exp(LOGS[1])})


def test_a_design_reproduces_polynomials():
    values, (chosen, matrix) = LOGS[0] ** 3 - LOGS[0] * LOGS[1], SURFACE.design(3)
    assert len(chosen) == 10
    assert values[chosen] @ matrix == approx(values, abs=1e-8)


def test_denoising_keeps_the_mean_and_restores_the_spread():
    noisy = LOGS[0] + np.random.default_rng(1).normal(0, 2, 2000)
    cleaned = SURFACE.denoised(noisy, np.full(2000, 4.0))
    assert cleaned.mean() == approx(noisy.mean())
    assert cleaned.std() == approx(1, abs=0.15)


def test_a_noisy_search_finds_the_constrained_minimum():
    generator = np.random.default_rng(2)

    def bowl(point):
        return 5 * np.sum((point - 0.5) ** 2) + generator.normal(0, 0.001), point[0] - 0.47

    assert settle_in_noise(bowl, np.array([0.42, 0.58]), 0.06) == approx([0.47, 0.5], abs=0.01)
