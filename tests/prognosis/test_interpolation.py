"""Lives that are interpolated over the draws, against the same draws worked out by themselves."""

import numpy as np
import pytest

import degbayes as db
from degbayes.numerics import draws
from degbayes.prognosis.lifetime import passage
from degbayes.prognosis.lifetime.interpolation import by_shape
from degbayes.prognosis.lifetime.new_unit import life_law

SIZE = 2000
DRIFT, SIGMA, CV, EXPONENT = np.exp(np.random.default_rng(0).normal(size=(4, SIZE)) * [[0.1], [0.1], [0.2], [0.03]])


@pytest.mark.parametrize(
    ("process", "within"),
    [
        (db.InverseGaussian(DRIFT, 0.5 * SIGMA), 1e-6),
        (db.Gamma(DRIFT, 0.5 * SIGMA, trend="power", exponent=1.5 * EXPONENT, reference_time=1), 1e-6),
        (db.Wiener(DRIFT, 0.5 * SIGMA, trend="power", exponent=1.5 * EXPONENT, reference_time=1), 1e-4),
    ],
)
def test_a_few_draws_give_the_lives_of_all(process, within, monkeypatch):
    solved, solve = [], passage._by_quadrature
    monkeypatch.setattr(passage, "_by_quadrature", lambda *given: solved.append(len(given[1])) or solve(*given))
    law = life_law(system := db.System(process, 10, unit_cv=0.2 * CV))
    assert sum(solved) < SIZE / 5
    some = np.append(draws.spaced(SIZE, 30), [CV.argmin(), CV.argmax(), SIGMA.argmin(), SIGMA.argmax()])
    found, wanted = draws.take(law.curves, some), life_law(draws.take(system, some)).curves
    times = np.exp(wanted.log_time.T)
    assert abs(found.tails(times)[0] - wanted.tails(times)[0]).max() < within
    assert law.error < within
    assert found.moment(1) == pytest.approx(wanted.moment(1), rel=10 * within)


def test_lives_that_depend_on_something_else_are_not_interpolated():
    process, distance, cv = db.Gamma(DRIFT, 0.5 * SIGMA), np.full(SIZE, 10.0), 0.2 * CV

    def solver(cvs):
        return lambda rows: life_law(draws.take(db.System(process, 10, unit_cv=cvs), rows)).curves

    assert by_shape(solver(cv), process, distance, 0 * distance, cv) is not None
    assert by_shape(solver(cv * EXPONENT**0.01), process, distance, 0 * distance, cv) is None
