"""A threshold that is learnt from the levels at which simulated lives ended."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from inference.test_graph import integrated
from pytest import approx
from scipy import stats

import degbayes as db
from degbayes.inference.preparation import prepare
from degbayes.inference.threshold import FailureLevels

KNOWN = {"drift": 0.5, "sigma": 0.4, "origin": 0}


def runs(units, every, *, at_inspections=False, noise=0.0, until=np.inf, sign=1):
    """Gamma wear on a fine grid, and the levels at which the lives fail."""
    generator, step, rows = np.random.default_rng(1), 0.01, []
    levels = generator.permutation(stats.norm.ppf((np.arange(units) + 0.5) / units, 12, 1.5))
    for unit, level in enumerate(levels):
        wear = generator.gamma(step * 0.5**2 / 0.4**2, 0.4**2 / 0.5, 8000).cumsum()
        end, gap = np.argmax(wear >= level) + 1, round(every / step)
        end = -(-end // gap) * gap if at_inspections else end
        stop = int(min(end, until / step))
        rows += [(unit, k * step, wear[k - 1], "failure" * int(k == end)) for k in (*range(gap, stop, gap), stop)]
    table = pd.DataFrame(rows, columns=["unit", "time", "value", "event"])
    return table.assign(value=sign * table["value"] + generator.normal(0, noise, len(table)))


@pytest.mark.parametrize(
    ("how", "model", "within"),
    [
        ({}, {}, 0.05),
        ({"at_inspections": True, "sign": -1}, {}, 0.12),
        ({"until": 24}, {}, 0.12),
        ({"noise": 1.0}, {"measurement_sd": 1.0}, 0.12),
    ],
)
def test_overshoot_censoring_and_gauge_error_leave_no_bias(how, model, within):
    fit = db.fit(db.Model("gamma", **KNOWN, **model), runs(300, 4, **how), draws=1000)
    assert fit.parameters["threshold"].mean == approx(12 * how.get("sign", 1), abs=within)
    assert fit.parameters["threshold_sd"].mean == approx(1.5, abs=within)


def test_a_failure_with_no_reading_is_forecast_from_the_one_before():
    table = runs(300, 4)
    fit = db.fit(db.Model("gamma", **KNOWN), table.assign(value=table["value"].where(table["event"] == "")), draws=1000)
    assert [fit.parameters[path].mean for path in ("threshold", "threshold_sd")] == approx([12, 1.5], abs=0.12)
    assert not any("no reading" in warning for warning in fit.warnings)


def unread(table):
    return table.assign(value=table["value"].where(table["event"] == ""))


def test_the_time_of_a_failure_with_no_reading_teaches_the_wear():
    """The readings alone miss the quick gains that end lives, and make the drift 3% too low."""
    table = runs(300, 8)
    ends = table.groupby("unit").last()
    fit = db.fit(db.Model("gamma", origin=0), unread(table), draws=1000)
    assert fit.parameters["drift"].mean == approx(ends["value"].sum() / ends["time"].sum(), rel=0.01)


@pytest.mark.parametrize(
    ("stated", "keys"),
    [(None, {"process": "gamma", "trend": "power"}), (12.0, {"process": "wiener", "threshold_sd": True})],
)
def test_the_graph_has_the_quick_likelihood_of_failures_with_no_reading(stated, keys):
    model, data = db.Model(origin=0, **keys), db.read(unread(runs(8, 4, until=24)))
    posterior = prepare(model, data, stated)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = db.build(model, data, threshold=stated)
        density = graph.compile_fn(graph.logp([graph["gain"], graph["life_ends"]]), inputs=graph.value_vars)
    space = posterior.space
    for point in posterior.modes[0].point + np.random.default_rng(0).normal(0, 0.2, (3, space.size)):
        at = {graph.rvs_to_values[graph[path]].name: x for path, x in space.unconstrained(point).items()}
        assert density(at) == approx(posterior.log_likelihood(point[:, None])[0])


def test_wiener_lives_give_the_censored_normal_estimate():
    table = runs(40, 4, until=26)
    last = table.groupby("unit").last()
    expected = stats.norm.fit(stats.CensoredData.right_censored(last["value"], last["event"] == ""))
    fit = db.fit(db.Model("wiener", origin=0), table, method="mle")
    assert [fit.parameters[path].mean for path in ("threshold", "threshold_sd")] == approx(expected, abs=2e-3)


SHOCKS = {"process": "shocks", "rate": 0.1, "size": {"law": "exponential", "mean": 1.0}}
SUM = {"origin": 0, "parts": [{"process": "gamma", "drift": 0.5, "sigma": 0.4}, SHOCKS]}


@pytest.mark.parametrize(
    ("stated", "keys"), [(None, {"process": "gamma", **KNOWN}), (12.0, {"process": "gamma", **KNOWN}), (None, SUM)]
)
def test_the_accelerator_has_the_graphs_density(stated, keys):
    model, data = db.Model(**keys, threshold_sd=True), db.read(runs(8, 4, until=24))
    posterior = prepare(model, data, stated)
    values = {"threshold_sd": 1.2} | ({} if stated else {"threshold": 11.5})
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = db.build(model, data, threshold=stated)
        assert {variable.name for variable in graph.free_RVs} == set(values)
        in_graph = graph["life_ends"].eval({graph[path]: value for path, value in values.items()})
    assert FailureLevels.of(posterior, posterior.space.known).terms(values)[0] == approx(in_graph)


def test_at_the_levels_that_were_read_a_gauge_only_adds_the_last_gain():
    """A life fails in a step with a chance in proportion to its gain."""
    table, values = runs(8, 4, until=24), {"threshold": 11.5, "threshold_sd": 1.2}
    table["gain"] = table.groupby("unit")["value"].diff().fillna(table["value"])
    rate = (table["gain"] / table.groupby("unit")["time"].diff()).groupby(table["unit"]).last()
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        exact, gauged = (db.build(db.Model("gamma", **KNOWN, measurement_sd=sd), table) for sd in (False, 0.1))
        expected = exact["life_ends"].eval({exact[path]: value for path, value in values.items()})
        latent = {gauged[path]: value for path, value in (values | {"gain": table["gain"].to_numpy()}).items()}
        terms = gauged["life_ends"].eval(latent)
    last = table.groupby("unit").last()
    assert terms - expected == approx(np.where(last["event"] == "failure", np.log(rate), 0), abs=1e-4)


def test_the_fit_keeps_its_threshold_for_other_units(tmp_path):
    db.fit(db.Model("gamma", **KNOWN), db.read(runs(30, 4).drop(columns="event"), ends="failure")).save(
        tmp_path / "a.nc"
    )
    fit = db.load(tmp_path / "a.nc")
    system = fit.system()
    assert system.distance == approx(fit.parameters["threshold"].draws)
    assert fit.data.ran_to_failure
    assert not db.decide(system, pd.DataFrame({"time": [9, 25], "value": [4, 13]}), db.FailurePolicy())["failed"][0]
    assert (fit.system(10).distance, fit.system(10).threshold_sd) == (10, 0)
    assert fit.system(10, threshold_sd=True).threshold_sd == approx(system.threshold_sd)


def test_whole_lives_end_at_their_failures():
    table = runs(40, 2)
    lives = db.check(db.fit(db.Model("gamma", origin=0), table, method="mle")).lives
    ends = table.groupby("unit")["time"].max()[lives.table["unit"].astype(int)]
    assert (lives.table["age"] + lives.table["truth"]).to_numpy() == approx(ends.to_numpy())
    assert 0.8 < lives.coverage < 0.98


def test_failure_times_allow_for_a_known_sd():
    data, levels = pd.DataFrame({"hours": [20.0, 26], "state": ["F", "S"]}), np.linspace(3, 21, 1801)
    weights = stats.norm.pdf(levels, 12, 1.5) * 0.01
    alive = [weights @ stats.gamma.cdf(levels, age / 0.64, scale=0.32) for age in (19.999, 20.001, 26)]
    fit = db.fit(db.Model("gamma", **KNOWN), data, threshold=12, threshold_sd=1.5)
    assert fit.log_likelihood == approx(np.log((alive[0] - alive[1]) / 0.002 * alive[2]), abs=1e-4)
    with pytest.raises(db.DegbayesError, match="failure times alone"):
        db.fit(db.Model("gamma", **KNOWN), data, threshold=12, threshold_sd=True)


AGES, FAILED = np.array([20.0, 26.0, 23.0]), np.array([True, False, True])


def with_lives_never_read(table, ages=AGES, failed=FAILED):
    lives = {"unit": 1000 + np.arange(len(ages)), "time": ages, "event": np.where(failed, "failure", "running")}
    return db.read(table, failures=pd.DataFrame(lives))


@pytest.mark.parametrize(("stated", "sign"), [(None, 1), (None, -1), (11.5, 1)])
def test_a_life_that_was_never_read_has_the_law_of_its_passage(stated, sign):
    data = with_lives_never_read(runs(8, 4, until=24, sign=sign))
    posterior = prepare(db.Model("gamma", **KNOWN, threshold_sd=True), data, stated)
    assert not any("no reading" in warning for warning in posterior.warnings)
    means, sds = np.array([11.5, stated or 13.0]), np.array([1.2, 2.0])
    values = posterior.space.known | {"threshold_sd": sds} | ({} if stated else {"threshold": sign * means})
    levels = np.linspace(1, 25, 2401)[:, None]
    weights = 0.01 * stats.norm.pdf(levels, means, sds)
    alive, later = (
        np.array([(weights * stats.gamma.cdf(levels, age / 0.64, scale=0.32)).sum(axis=0) for age in AGES + by])
        for by in (0, 1e-5)
    )
    expected = np.where(FAILED[:, None], (alive - later) / 1e-5, alive)
    assert posterior.likelihood.by_block(values)[-3:] == approx(np.log(expected), abs=1e-3)


@pytest.mark.parametrize("keys", [{"process": "gamma", **KNOWN}, {**SUM, "threshold_sd": False}])
def test_the_graph_has_the_lives_that_were_never_read(keys):
    model, data = db.Model(**keys), with_lives_never_read(runs(8, 4, until=24), AGES[:2], FAILED[:2])
    posterior = prepare(model, data, None)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = db.build(model, data)
        latent = [rv for rv in graph.free_RVs if rv.name not in posterior.space.priors]
        for point in posterior.modes[0].point + np.array([[0.0], [0.3]]):
            definition = integrated(graph, posterior.space, point, [*graph.observed_RVs, *graph.potentials], latent)
            assert posterior.log_likelihood(point[:, None])[0] == approx(definition, abs=0.05 if latent else 1e-6)


def test_the_speed_of_such_a_life_is_integrated_out_too():
    posterior = prepare(db.Model("gamma", **KNOWN, unit_cv=0.3), with_lives_never_read(runs(8, 4)), None)
    values = posterior.space.known | {"threshold": np.array([11.5]), "threshold_sd": np.array([1.2])}
    chances = (np.arange(400) + 0.5) / 400
    speeds = stats.lognorm.ppf(chances, np.sqrt(np.log(1.09))) / np.sqrt(1.09)
    levels = stats.norm.ppf(chances, 11.5, 1.2)
    alive, later = (
        np.array([stats.gamma.cdf(levels[:, None], speeds * age / 0.64, scale=0.32).mean() for age in AGES + by])
        for by in (0, 1e-5)
    )
    expected = np.where(FAILED, (alive - later) / 1e-5, alive)
    assert posterior.likelihood.by_block(values)[-3:, 0] == approx(np.log(expected), abs=0.005)


def test_lives_that_were_never_read_sharpen_the_threshold():
    table = runs(300, 4)
    ends = table[table["unit"] >= 6].groupby("unit")["time"].max().to_numpy()
    data = with_lives_never_read(table[table["unit"] < 6], ends.clip(max=27), ends < 27)
    fit = db.fit(db.Model("gamma", **KNOWN), data, draws=1000)
    assert [fit.parameters[path].mean for path in ("threshold", "threshold_sd")] == approx([12, 1.5], abs=0.3)
    assert fit.parameters["threshold"].sd < 0.2  # Six lives alone would leave 0.6.


def test_the_general_path_model_gives_such_a_life_its_lognormal_law():
    known = {"drift": 0.5, "origin": 0, "unit_cv": 0.2, "measurement_sd": 0.5, "threshold_sd": False}
    model = db.Model(correlated={"curvature": 0.1, "curvature_sd": 0}, **known)
    failures = pd.DataFrame({"unit": [7, 8, 9], "time": AGES, "event": "failure"})
    posterior = prepare(model, db.read(pd.concat([runs(4, 4), failures])), 12.0)
    assert not any("no reading" in warning for warning in posterior.warnings)
    law = stats.lognorm(np.sqrt(np.log(1.04)), scale=24 * np.sqrt(1.04))
    terms = posterior.likelihood.by_block(posterior.space.known)[-3:, 0]
    assert terms == approx(law.logpdf(AGES), abs=1e-3)


def test_the_first_readings_alone_say_nothing_of_the_threshold():
    """The comparison of models takes their likelihood from that of the whole life."""
    data = with_lives_never_read(runs(8, 4))
    likelihood = prepare(db.Model("gamma", **KNOWN), data, None).likelihood
    observations = likelihood.observations
    firsts = observations.of_rows(np.isin(np.arange(len(data)), likelihood.steps.row[likelihood.steps.first]))
    terms = likelihood.by_block({"threshold": np.array([11.0, 13.0]), "threshold_sd": np.ones(2)}, firsts)
    assert terms[:, 0] == approx(terms[:, 1])
