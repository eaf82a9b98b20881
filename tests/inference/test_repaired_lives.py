"""Lives that go on after a repair, and the classical estimates, against formulas from the textbooks."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from support import ROOT

import degbayes as db
from degbayes.data.estimators.cumulative_failures import mean_cumulative_failures
from degbayes.report import objects

COMPRESSORS = ROOT / "data/simulated-compressors.csv"
TIMES = {"A": [4, 9, 9, 12], "B": [7], "C": []}


def log_of(times, end):
    rows = [(unit, time, "repair") for unit, own in times.items() for time in own]
    frame = pd.DataFrame([*rows, *((unit, end, "end") for unit in times)], columns=["unit", "time", "event"])
    return frame.sort_values(["unit", "time"])


def kijima(law, kept, times, end):
    starts, waits = kept * np.append(0, times), np.diff([0, *times, end])
    return law.logpdf(starts + waits)[:-1].sum() + law.logsf(starts + waits)[-1] - law.logsf(starts).sum()


@pytest.mark.parametrize("kept", [0.3, 1])
@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"process": "weibull", "shape": 2.2, "scale": 8}, stats.weibull_min(2.2, scale=8)),
        ({"process": "lognormal", "median": 7, "log_sd": 0.6}, stats.lognorm(0.6, scale=7)),
    ],
)
def test_the_likelihood_is_kijimas_and_counts_both_failures_at_one_time(keys, law, kept):
    fit = db.fit(db.Model(**keys, repair={"age_kept": kept}), log_of(TIMES, 14), method="mle")
    assert fit.log_likelihood == approx(sum(kijima(law, kept, times, 14) for times in TIMES.values()))


def test_each_machine_keeps_its_own_speed_through_its_repairs():
    speed = stats.lognorm(np.sqrt(np.log(1.25)), scale=1.25**-0.5)

    def of_unit(times):
        return quad(lambda s: speed.pdf(s) * np.exp(kijima(stats.weibull_min(2.2, scale=8 / s), 0.6, times, 14)), 0, 9)

    model = db.Model("weibull", shape=2.2, scale=8, unit_cv=0.5, repair={"age_kept": 0.6})
    expected = sum(np.log(of_unit(times)[0]) for times in TIMES.values())
    assert db.fit(model, log_of(TIMES, 14), method="mle").log_likelihood == approx(expected, abs=1e-3)


def test_a_machine_first_seen_in_mid_life_counts_only_the_time_that_it_was_watched():
    model = db.Model("weibull", shape=2, scale=8, repair={"age_kept": 1})
    fit = db.fit(model, log_of({"A": [9, 12]}, 14).assign(entry=5), method="mle")
    assert fit.log_likelihood == approx(np.log(2 * 9 / 64 * 2 * 12 / 64) - (14**2 - 5**2) / 64)


def test_an_overhaul_starts_a_new_life():
    rows = [("A", 4, "repair"), ("A", 10, "overhaul"), ("A", 13, "repair"), ("A", 16, "end")]
    model, law = db.Model("weibull", shape=2, scale=8, repair={"age_kept": 0.5}), stats.weibull_min(2, scale=8)
    fit = db.fit(model, pd.DataFrame(rows, columns=["unit", "time", "event"]), method="mle")
    assert fit.log_likelihood == approx(kijima(law, 0.5, [4], 10) + kijima(law, 0.5, [3], 6))


@pytest.mark.parametrize(
    ("beta", "verdict"), [(0.6, "getting better"), (1.0, "does not show"), (1.8, "getting worse:")]
)
def test_crows_beta_and_the_verdict(beta, verdict):
    generator = np.random.default_rng(2)
    times = {f"M{k}": np.sort(100 * generator.random(generator.poisson(8)) ** (1 / beta)) for k in range(10)}
    ages = np.concatenate(list(times.values()))
    crow = len(ages) / np.log(100 / ages).sum()
    trend = objects.fit(db.fit(db.Model("weibull"), log_of(times, 100), method="mle"))["trend"]
    bounds = crow * np.exp(np.array([-1.645, 0, 1.645]) / np.sqrt(len(ages)))
    assert [trend["crow_beta"][key] for key in ("low", "value", "high")] == approx(bounds, rel=2e-3)
    assert verdict in trend["verdict"]


def test_what_a_repair_does_is_learnt_unasked():
    fit = db.fit(db.Model("weibull"), COMPRESSORS)
    for name, truth in {"repair.age_kept": 0.6, "shape": 2.2, "scale": 9000}.items():
        assert fit.parameters[name].mean == approx(truth, abs=2.5 * fit.parameters[name].sd)
    assert any("age_kept = 0" in note for note in fit.notes)
    renewed = db.fit(db.Model("weibull", repair={"age_kept": 0}), COMPRESSORS, method="mle")
    assert renewed.parameters["shape"].mean < 1.5


def test_nelsons_estimate_counts_the_units_that_are_still_watched():
    rows = [("A", 2, "repair"), ("A", 5, "repair"), ("A", 9, "end"), ("B", 3, "repair"), ("B", 4, "end")]
    ages, counts = mean_cumulative_failures(db.read(pd.DataFrame(rows, columns=["unit", "time", "event"])))
    assert (ages.tolist(), counts.tolist()) == ([2, 3, 5], [0.5, 1, 2])


def test_the_classical_estimates_have_fishers_bounds():
    lives = np.random.default_rng(0).lognormal(3, 0.5, 12)
    found = db.fit(db.Model("lognormal"), pd.DataFrame({"time": lives})).classical["estimates"]
    mean, sd, scores = np.log(lives).mean(), np.log(lives).std(), stats.norm.ppf([0.05, 0.5, 0.95])
    tenth = stats.norm.ppf(0.1)
    expected = {
        "median": np.exp(mean + scores * sd / np.sqrt(12)),
        "log_sd": sd * np.exp(scores / np.sqrt(24)),
        "B10": np.exp(mean + tenth * sd + scores * sd * np.sqrt((1 + tenth**2 / 2) / 12)),
    }
    for name, values in expected.items():
        assert [found[name][key] for key in ("low", "value", "high")] == approx(values, rel=2e-3)


def test_few_failures_give_one_b10_and_a_mean_life_that_means_something():
    rows = pd.DataFrame({"time": [230, 420, 990, 1500, 500, 1500], "censored": [0] * 4 + [1] * 2})
    life = db.life(db.fit(db.Model("weibull"), rows.assign(count=[1] * 4 + [900, 300])).system())
    assert life.b_lives["B10"].median == life.quantiles["0.1"]
    assert life.reliability(life.quantiles["0.1"]).mean == approx(0.9, abs=1e-4)
    assert life.mean_life.low < life.mean_life.mean < life.mean_life.high
    assert any("mean life" in warning for warning in life.warnings)
