import gc

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.special import gammainc, pdtr

import degbayes as db

SIZES = {
    "fixed": db.Size("fixed", mean=20),
    "uniform": db.Size("uniform", min=5, max=35),
    "exponential": db.Size("exponential", mean=20, zero=0.3),
    "gamma": db.Size("gamma", mean=20, cv=0.5),
    "lognormal": db.Size("lognormal", mean=20, cv=2),
    "inverse_gaussian": db.Size("inverse_gaussian", mean=20, cv=1.5),
    "pareto": db.Size("pareto", mean=20, cv=2),
    "cut pareto": db.Size("pareto", mean=20, cv=2, max=45),
    "phases": db.Size("phase_type", initial=[0.6, 0.4], generator=[[-0.2, 0.1], [0.02, -0.05]]),
    "narrow phases": db.Size("phase_type", mean=20, cv=0.4),
    "wide phases": db.Size("phase_type", mean=20, cv=1.5),
}
TIMES = np.array([10.0, 50, 100])
COSTS = db.Costs(inspection=2, repair=10, preventive=50, corrective=200, downtime=20)


def reliability(process, times=TIMES, threshold=99, **keys):
    return db.life(db.System(process, threshold), **keys).reliability(times)


def by_counts(within, expected):
    """The sum over the number of shocks, where `within(n)` is the chance that n of them stay within the threshold."""
    counts = np.arange(1, 70)
    return np.exp(-expected) + stats.poisson.pmf(counts, expected[:, None]) @ [within(n) for n in counts]


def irwin_hall(n, x):
    with mpmath.workdps(80):
        x = mpmath.mpf(x)
        return (
            float(
                sum((-1) ** k * mpmath.binomial(n, k) * (x - k) ** n for k in range(min(int(x), n) + 1))
                / mpmath.factorial(n)
            )
            if x > 0
            else 0
        )


def on_a_grid(cdf):
    """The same for any law, by repeated convolution on two grids, combined by Richardson's rule."""
    found = []
    for cells in (2475, 4950):
        mass, total, chances = np.diff(cdf((np.arange(cells + 2) - 0.5) * 99 / cells)), np.eye(1, cells + 1)[0], []
        for _ in range(70):
            total = np.fft.irfft(np.fft.rfft(total, 16384) * np.fft.rfft(mass, 16384))[: cells + 1]
            chances.append(total.sum() - total[-1] / 2)
        found.append(np.array(chances))
    return lambda n: (4 * found[1][n - 1] - found[0][n - 1]) / 3


POWER = 1 + 1.25**0.5
PARETO = stats.pareto(POWER, scale=20 * (POWER - 1) / POWER)


@pytest.mark.parametrize(
    ("name", "within", "accuracy"),
    [
        ("fixed", lambda: lambda n: 1.0 * (n <= 4), 1e-12),
        ("uniform", lambda: lambda n: irwin_hall(n, (99 - 5 * n) / 30), 1e-12),
        ("gamma", lambda: lambda n: gammainc(4 * n, 99 / 5), 1e-12),
        ("inverse_gaussian", lambda: lambda n: stats.invgauss(2.25 / n, scale=20 * n * n / 2.25).cdf(99), 1e-12),
        ("lognormal", lambda: on_a_grid(stats.lognorm(np.log(5) ** 0.5, scale=20 / 5**0.5).cdf), 3e-7),
        ("pareto", lambda: on_a_grid(PARETO.cdf), 1e-6),
        ("cut pareto", lambda: on_a_grid(lambda x: np.minimum(PARETO.cdf(x) / PARETO.cdf(45), 1)), 1e-6),
    ],
)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_the_inversion_meets_its_tolerance_and_its_error_holds(name, within, accuracy, tolerance):
    found = reliability(db.Shocks(0.1, SIZES[name]), tolerance=tolerance)
    assert (found.error <= tolerance).all()
    assert (abs(found.mean - by_counts(within(), 0.1 * TIMES)) <= found.error + accuracy).all()


@pytest.mark.parametrize("cv", [0.05, 0.5, 3])
@pytest.mark.parametrize("s", [0.001 + 0.02j, 0.1 + 0j, 0.1 + 1j, 0.05 + 6j])
def test_the_lognormal_transform(cv, s):
    sd = np.sqrt(np.log1p(cv**2))
    with mpmath.workdps(40):  # On a line that is turned a little, which leaves the integral the same.
        turn = -1j * min(np.angle(s) / sd, 3)
        expected = mpmath.quad(
            lambda z: mpmath.exp(-s * 2 * mpmath.exp(sd * (z + turn) - sd**2 / 2)) * mpmath.npdf(z + turn),
            np.linspace(-10, 10, 41),
        )
    assert db.Size("lognormal", mean=2, cv=cv).transform(np.array([s]))[0] == approx(complex(expected), abs=2e-13)


@pytest.mark.parametrize("name", SIZES)
def test_every_size_law_agrees_with_the_engine(name):
    system = db.System(
        db.Sum(db.Shocks(0.1, SIZES[name]), db.Gamma(0.2, 1)) if "cut" in name else db.Shocks(0.1, SIZES[name]), 100
    )
    exact, noisy = (
        db.evaluate(system, db.AgePolicy(45), COSTS, method=m, error=2e-3).cost_rate for m in ("auto", "simulate")
    )
    assert exact.mean == approx(noisy.mean, abs=4 * noisy.error)
    sample = SIZES[name].sample(400_000)
    assert SIZES[name].moment(1) == approx(sample.mean(), rel=0.015)
    if name not in ("pareto", "lognormal"):
        assert [SIZES[name].moment(k) for k in (2, 3)] == approx([np.mean(sample**k) for k in (2, 3)], rel=0.06)


def test_exponential_shocks_have_a_closed_form_life():
    life = db.life(db.System(db.Shocks(0.1, db.Size("exponential", mean=20)), 99))
    density = 0.1 * stats.skellam.pmf(0, 0.1 * TIMES, 4.95)
    assert life.moments[:2] == approx((59.5, 4630.25), rel=2e-5)
    assert life.density(TIMES).mean == approx(density, rel=1e-3)


def test_a_sum_of_gamma_parts_with_starts_and_weights_is_a_gamma_process():
    parts = db.Part(db.Gamma(shape=1, rate=0.5), start=-5), db.Part(db.Gamma(shape=1, rate=0.5), start=20, weight=0.5)
    shape, system = TIMES + 5 + 0.5 * np.maximum(TIMES - 20, 0), db.System(db.Sum(*parts), 99)
    assert db.life(system).reliability(TIMES).mean == approx(gammainc(shape, 49.5), abs=1e-8)
    assert db.wear_density(system, [100, 140], 50).mean == approx(stats.gamma(70, scale=2).pdf([100, 140]), rel=1e-6)
    assert db.wear_cumulants(system, 50).mean == approx([140, 280, 1120])
    paths = db.sample_paths(system, [0, 50], 4000)
    assert all(
        stats.kstest(x, stats.gamma(k, scale=2).cdf).pvalue > 0.001 for x, k in zip(paths.T, (5, 70), strict=True)
    )


def test_fixed_shocks_on_drift_and_a_normal_start():
    process = db.Sum(db.Shocks(0.1, 20), db.Drift(0.5), db.Jump(db.Size("normal", mean=4, cv=2)))
    expected = [
        stats.poisson.pmf(np.arange(12), 0.1 * t) @ stats.norm(4, 8).cdf(99 - t / 2 - 20 * np.arange(12)) for t in TIMES
    ]
    assert reliability(process).mean == approx(expected, abs=1e-8)
    assert reliability(db.Shocks(0.1, 20), threshold=100).mean == approx(pdtr(5, 0.1 * TIMES))


def test_a_wiener_part_is_simulated():
    life = db.life(db.System(db.Sum(db.Wiener(1, 6), db.Drift(1)), 99))
    found = life.reliability(TIMES)
    assert life.method == "simulation"
    assert found.mean == approx(stats.invgauss(36 / 198, scale=99**2 / 36).sf(TIMES), abs=2 * found.error[0])


def test_functions_of_time_match_their_closed_forms():
    extended = db.ExtendedGamma(lambda t: 2 * np.log1p(t / 5), lambda t: 1 / (t + 5), until=100)
    assert reliability(extended).mean == approx(reliability(db.Dilog(2, 1, offset=5)).mean, abs=1e-7)
    rising = db.VaryingShocks(lambda t: 0.004 * t, SIZES["gamma"], until=100)
    assert reliability(rising).mean == approx(by_counts(lambda n: gammainc(4 * n, 99 / 5), 0.002 * TIMES**2), abs=1e-7)
    growing = db.System(db.VaryingShocks(0.1, lambda t: db.Size("exponential", mean=5 + t / 2), until=80), 99)
    assert db.wear_cumulants(growing, 100, [2]).mean == approx(
        [0.2 * quad(lambda t: (5 + min(t, 80) / 2) ** 2, 0, 100)[0]]
    )


QUAKE = db.Sum(
    db.Jump(db.Size("gamma", mean=30, cv=0.8, zero=0.05)),
    db.Shocks(0.5, SIZES["exponential"], trend="omori", exponent=0.9, offset=0.1),
    db.Part(db.Gamma(1, 2, trend="power", exponent=2, reference_time=50), start=-10),
    db.Part(db.Jump(10), start=12),
)
STEADY = db.Sum(db.Shocks(0.1, SIZES["exponential"]), db.Gamma(0.5, 1))
GROWING = db.VaryingShocks(0.1, lambda t: db.Size("exponential", mean=5 + t / 2), until=80)


@pytest.mark.parametrize(
    ("process", "policy", "keys"),
    [
        (QUAKE, db.AgePolicy(25), {}),
        (QUAKE, db.PeriodicPolicy(8, 70), {"hidden_failures": True}),
        (db.Dilog(2, 1), db.AgePolicy(40), {}),
        (GROWING, db.AgePolicy(50), {}),
        (STEADY, db.AgePolicy(40), {"unit_cv": 0.4}),
        (STEADY, db.SequentialPolicy(20, 4, 80, 70, detection=0.8), {"hidden_failures": True}),
        (db.Shocks(0.1, SIZES["gamma"]), db.PeriodicPolicy(10, 60), {}),
        (db.Shocks(0.1, SIZES["gamma"]), db.AlertPolicy(60, 5), {}),
        (STEADY, db.AlertPolicy(60, 5), {}),
        (STEADY, db.OptimalPolicy(2), {}),
        (STEADY, db.RepairCountPolicy(2), {"repair": {"reset": 40, "factor": 1.2}}),
    ],
)
def test_solvers_agree_with_the_engine_on_sums(process, policy, keys):
    system = db.System(process, 99, **keys)
    exact, noisy = (db.evaluate(system, policy, COSTS, method=method, error=2e-3) for method in ("auto", "simulate"))
    assert exact.method != "simulation"
    assert exact.cost_rate.mean == approx(noisy.cost_rate.mean, abs=4 * noisy.cost_rate.error)


@pytest.mark.parametrize("policy", [db.PredictivePolicy(8), db.OptimalPolicy(2), db.AlertPolicy(60, 5)])
@pytest.mark.parametrize("process", [QUAKE, db.Sum(db.Wiener(1, 2), db.Shocks(0.05, SIZES["lognormal"]))])
def test_watching_a_sum_beats_running_it_to_failure(process, policy):
    system = db.System(process, 99)
    watched, left = (
        db.evaluate(system, each, COSTS, error=0.01).cost_rate.mean for each in (policy, db.FailurePolicy())
    )
    assert 50 / db.life(system).mean_life.mean < watched < left


def test_moments_that_do_not_exist_are_infinite():
    def moments(exponent):
        shocks = db.Shocks(2.5 * np.log(2), SIZES["exponential"], trend="omori", exponent=exponent, offset=1)
        return np.isfinite(db.life(db.System(shocks, 30)).moments).tolist()

    assert (moments(1.2), moments(1), moments(0.5)) == ([False] * 3, [True, False, False], [True] * 3)
    assert np.isfinite(db.wear_cumulants(db.System(db.Shocks(1, SIZES["pareto"])), 1).mean).tolist() == [
        True,
        True,
        False,
    ]


def test_a_phase_type_law_stands_in_for_another_law_or_a_sample():
    exact = reliability(db.Shocks(0.1, SIZES["lognormal"])).mean
    assert reliability(db.Shocks(0.1, db.fit_phase_type(SIZES["lognormal"]))).mean == approx(exact, abs=0.006)
    found = db.fit_phase_type(np.append(stats.gamma(3).rvs(3000, random_state=1), np.zeros(1000)))
    assert [found.zero, found.moment(1), found.moment(2)] == approx([0.25, 2.25, 9], rel=0.05)


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian", "wiener", "dilog", "shocks"])
def test_calibration_matches_two_moments(name):
    system = db.System(db.calibrate(name, rate=2, cv=0.3, time=10, size=SIZES["uniform"]))
    assert db.wear_cumulants(system, 10, [1, 2]).mean == approx([20, 36])


def test_a_blend_matches_three_moments():
    wear = stats.gamma(5, loc=3).rvs(500, random_state=1)
    found = db.wear_cumulants(db.System(db.blend(wear, 4, ["wiener", "gamma", db.Size("lognormal", mean=1, cv=2)])), 4)
    assert found.mean == approx([stats.kstat(wear, k) for k in (1, 2, 3)])


def test_an_inversion_frees_its_arrays_without_the_collector():
    """The command seldom collects, so a reference cycle here would pile up over a fleet."""
    life = db.life(db.System(STEADY, 99), tolerance=1e-6)
    life.reliability(50)
    gc.collect()
    life.reliability([10, 50])
    assert gc.collect() == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: db.Size("phase_type", initial=[1, 0], generator=[[-1, 2], [0, -1]]), "no phase-type law"),
        (lambda: db.Size("phase_type", initial=[1, 0], generator=[[-1, 1], [1, -1]]), "lead to an exit"),
        (lambda: db.Shocks(-1, 20), "rate"),
        (lambda: db.Shocks(1, db.Size("normal", mean=1, cv=1)), "negative"),
        (lambda: db.VaryingShocks(lambda t: 1 - t, SIZES["gamma"], until=5), "rate"),
        (lambda: reliability(STEADY, tolerance=1e-15), "tolerance"),
        (lambda: reliability(db.Sum(db.Wiener(1, 6), db.Drift(1)), tolerance=1e-6), "cannot be met"),
        (lambda: db.Model(parts=[{"process": "shocks", "rate": 1}]), "parts.0.*size"),
        (lambda: db.Model(drift=1, parts=[{"process": "gamma"}]), "beside parts"),
    ],
)
def test_bad_sums_are_refused(make, message):
    with pytest.raises(db.DegbayesError, match=message):
        make()


@pytest.mark.parametrize(("part", "life"), [(db.Drift(1), 5), (db.Part(db.Jump(3), start=2), 7)])
def test_a_certain_life_has_a_finite_mean(part, life):
    assert db.life(db.System(db.Sum(db.Drift(1), part), 10)).mean_life.mean == approx(life)


@pytest.mark.parametrize("threshold_sd", [0.0, 1.5])
def test_every_draw_of_drift_and_shocks_has_about_the_mean_life_that_walds_identity_gives(threshold_sd):
    """A shock ends a life with an overshoot of its mean size, and the drift with none."""
    rate, size = np.array([[0.15], [2.0]]) * np.exp(0.15 * np.random.default_rng(0).normal(size=(2, 20)))
    process = db.Sum(db.Drift(0.3), db.Shocks(rate=rate, size=db.Size("exponential", mean=size)))
    pace = 0.3 + rate * size
    means = db.life(db.System(process, 12, threshold_sd=threshold_sd)).mean_life.draws
    assert means == pytest.approx((12 + size * rate * size / pace) / pace, rel=0.02)
