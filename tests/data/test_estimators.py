import numpy as np
import pytest
from scipy import optimize, stats

from degbayes.data.estimators.kaplan_meier import KaplanMeier
from degbayes.data.estimators.turnbull import turnbull


def test_counts_and_late_entry_by_hand():
    times, failed = np.array([2.0, 4, 5, 6]), np.array([True, True, False, True])
    estimate = KaplanMeier.of(times, failed, [1, 2, 3, 4], [0, 0, 2, 4])
    assert estimate.at(times) == pytest.approx([2 / 3, 2 / 3 * 3 / 5, 2 / 3 * 3 / 5, 0])


def test_a_lone_early_failure_does_not_end_the_estimate():
    estimate = KaplanMeier.of(np.array([2.0, 8, 9]), np.array([True, True, False]), [1, 10, 40], [0, 5, 5])
    conditional = estimate.well_observed()
    assert (conditional.start, conditional.at(np.array([8.5]))) == (5, pytest.approx(0.8))


def test_turnbull_is_kaplan_meier_for_exact_times():
    rng = np.random.default_rng(0)
    entry, count, failed = rng.integers(0, 5, 200) * 1.0, rng.integers(1, 9, 200), rng.random(200) < 0.6
    times, ages = entry + rng.integers(1, 9, 200), np.arange(13.0)
    expected = KaplanMeier.of(times, failed, count, entry).at(ages)
    assert turnbull(times, np.where(failed, times, np.inf), count, entry).at(ages) == pytest.approx(expected, abs=1e-5)


def test_turnbull_is_isotonic_regression_for_one_inspection_each():
    rng = np.random.default_rng(1)
    ages, count = np.sort(rng.uniform(0, 2, 300)), rng.integers(1, 4, 300)
    failed = rng.weibull(2, 300) < ages
    estimate = turnbull(np.where(failed, 0, ages), np.where(failed, ages, np.inf), count, np.zeros(300))
    assert 1 - estimate.at(ages) == pytest.approx(optimize.isotonic_regression(failed, weights=count).x, abs=2e-3)


def test_turnbull_with_late_entry_recovers_a_law_from_its_expected_counts():
    law, rows = stats.weibull_min(2, scale=4), []
    for visits in ([0, 2, 4], [1, 3, 5], [2, 3, 4, 6]):
        ends = [*visits, np.inf]
        rows += [(a, b, 1e3 * (law.sf(a) - law.sf(b)), visits[0]) for a, b in zip(visits, ends[1:], strict=True)]
    assert turnbull(*np.transpose(rows)).at(np.arange(7.0)) == pytest.approx(law.sf(np.arange(7)), abs=1e-4)
