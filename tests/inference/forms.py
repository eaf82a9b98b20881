"""One small, simulated example of every form that a model's graph can take."""

import numpy as np
import pandas as pd
from support import levels, table

import degbayes as db

TIMES = np.arange(1.0, 7)
SPEEDS = np.array([0.6, 0.8, 1.0, 1.1, 1.3, 1.6])
WEAR = table(TIMES, levels("gamma", TIMES, SPEEDS, sigma=0.4)).assign(load=np.repeat([1, 1, 2, 2, 3, 3], 6))
NOISY = WEAR.assign(value=WEAR["value"] + np.random.default_rng(1).normal(0, 0.4, len(WEAR)))
COARSE = WEAR.assign(value=(WEAR["value"] / 1.5).round() * 1.5)
STARTS = np.repeat([0.3, -0.6, 0.9, 0.1, -0.4, 0.5], 6)
LIVES = pd.DataFrame({"time": [7, 9, 10, 12, 15, 8, 11.0], "censored": [0, 0, 0, 0, 0, 1, 1]})
KEPT = LIVES.assign(count=[1, 2, 1, 3, 1, 5, 9], entry=[0, 0, 4, 6, 0, 2, 0], after=[0, 5, None, 8, None, None, None])
REPEATED = pd.DataFrame({"unit": list("aaabbbcc"), "time": [9, 14, 18, 12, 17, 20, 8, 15.0]})
CAUSED = KEPT.assign(mode=["seal", "shaft", "seal", "", "shaft", "", ""])
LOG = pd.concat([REPEATED.assign(event="repair"), pd.DataFrame({"unit": list("abc"), "time": 21.0, "event": "end"})])
LOG = LOG.sort_values(["unit", "time"])
SHOCKED = table(TIMES, np.cumsum(np.random.default_rng(2).gamma(np.arange(36).reshape(6, 6) % 3 == 0, 3.0), axis=1))


def dated(frame):
    return frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["time"], "D"))


def with_event(frame, event, at):
    return frame.assign(event=np.where(frame["time"].isin(at), event, ""))


def repaired(left, shown):
    """Every second reading is followed by a repair, which leaves `left(level, last)`."""
    generator, rows = np.random.default_rng(1), []
    for unit in range(4):
        level = last = 0.0
        for time in range(1, 7):
            level += generator.gamma(25, 0.2)
            rows.append((unit, time, level, "" if time % 2 else "repair"))
            if not time % 2:
                level = last = left(level, last) + shown * generator.normal(0, 0.3)
                rows += [(unit, time, level, "")] * shown
    return pd.DataFrame(rows, columns=["unit", "time", "value", "event"])


def started(frame, read_new=()):
    """From different levels. The units in `read_new` have a reading at age 0."""
    new = frame.assign(time=0.0, value=STARTS).iloc[[6 * unit for unit in read_new]]
    return pd.concat([new, frame.assign(value=frame["value"] + STARTS)]).sort_values(["unit", "time"])


def failing(frame):
    failures = pd.DataFrame({"unit": ["u3", "u4"], "time": [9.5, 8.0], "event": "failure"})
    return pd.concat([frame.assign(event=""), failures])


def form(process, data, observed="gain", **keys):
    return db.Model(process, **({"origin": 0} | keys)), data, 10 if "failure_time" in observed else None, observed


def share(level, last):
    return level - 0.4 * (level - last)


REPAIRS, RANDOM = with_event(WEAR, "repair", [2, 4]), {"factor": True, "factor_sd": True}
RENEWED = with_event(WEAR, "replace", [3]).assign(
    value=lambda f: f["value"] - (f["time"] > 3) * np.repeat(f["value"][2::6].to_numpy(), 6)
)
SIZE = {"law": "exponential"}
FORMS = {
    "gamma": form("gamma", WEAR),
    "falling": form("inverse_gaussian", WEAR.assign(value=-WEAR["value"]), trend="exponential"),
    "free trend": form("gamma", WEAR, trend="free"),
    "unit effect": form("gamma", WEAR, unit_cv=True),
    "replaced units": form("wiener", RENEWED, unit_cv=True),
    "stress": form("gamma", WEAR, trend="power", stress={"load": {"law": "power", "use": 1}}),
    "unknown origin": form("gamma", WEAR.assign(value=WEAR["value"] + 40), origin=None),
    "Wiener gauge": form("wiener", NOISY, "value", measurement_sd=True, unit_cv=True),
    "Wiener gauge, unknown ages": form("wiener", dated(NOISY), "value", measurement_sd=True),
    "learnt origin": form("drift", NOISY, "value", measurement_sd=True, unit_cv=True, origin=True),
    "spread": form("gamma", started(WEAR, [0]), "first_level gain", origin_sd=True),
    "spread, Wiener": form("wiener", started(WEAR, [0, 1]), "first_level gain"),
    "spread, Wiener gauge": form("wiener", started(NOISY, [3]), "value", measurement_sd=True, origin_sd=True),
    "spread, gamma gauge": form("gamma", started(NOISY), "value", measurement_sd=0.4, origin_sd=0.5),
    "spread, failures": form("inverse_gaussian", LIVES, "failure_time", origin_sd=1.5),
    "gamma gauge": form("gamma", NOISY, "value", measurement_sd=0.4, unit_cv=0.3),
    "rounding": form("gamma", COARSE, "value", resolution=1.5),
    "rounding, unknown ages": form("wiener", dated(COARSE), "value", resolution=1.5),
    "rounded gauge": form("gamma", dated(COARSE), "value", resolution=1.5, measurement_sd=0.3),
    "repair factor": form("gamma", REPAIRS, repair={"factor": True}),
    "random factors": form("gamma", REPAIRS, repair=RANDOM, unit_cv=True),
    "normal factors": form("wiener", REPAIRS, repair=RANDOM | {"factor_law": "normal"}),
    "beta factors": form("wiener", REPAIRS, repair={"factor": 0.9, "factor_sd": 0.1, "factor_law": "beta"}),
    "Kalman": form("wiener", REPAIRS, "value", repair=RANDOM, unit_cv=True, likelihood="kalman"),
    "hidden reset": form("wiener", repaired(lambda *_: 2.0, False), "level", repair={"reset": True}),
    "hidden efficiency": form("wiener", repaired(share, False), "level", repair={"efficiency": True}),
    "shown efficiency": form("gamma", repaired(share, True), "gain share_removed", repair={"efficiency": True}),
    "shown shift": form(
        "gamma",
        repaired(lambda level, _: level - 3, True),
        "gain amount_removed nothing_removed",
        repair={"shift": {"law": "gamma", "mean": True, "cv": True, "zero": True}},
    ),
    "Wiener failures": form("wiener", LIVES, "failure_time"),
    "gamma failures": form("gamma", LIVES, "failure_time"),
    "Birnbaum-Saunders": form("gamma", LIVES, "failure_time", likelihood="birnbaum_saunders"),
    "repeated failures": form("wiener", REPEATED, "failure_time", repair={"reset": True}, sigma=0.8),
    "unequal failures": form("inverse_gaussian", REPEATED, "failure_time", repair={"reset": 4}, unit_cv=0.3),
    "readings and failures": form("gamma", failing(WEAR), "gain failure_time"),
    "noisy readings and failures": form("wiener", failing(NOISY), "value failure_time", measurement_sd=0.4),
    "Weibull": form("weibull", KEPT, "failure_time", origin=None),
    "modes": form("weibull", CAUSED, "failure_time", origin=None, modes={"shaft": {"process": "lognormal"}}),
    "modes beside wear": (db.Model("gamma", origin=0, modes={"sudden": {}}), failing(WEAR), 10, "gain"),
    "modes beside wear, with read failures": (
        db.Model("gamma", origin=0, modes={"sudden": {}}),
        WEAR.assign(event=np.where(WEAR["time"] == WEAR["time"].max(), "failure", "")),
        10,
        "gain",
    ),
    "repaired lives": form("weibull", LOG, "failure_time", origin=None),
    "repaired lives, seen in mid-life": form("lognormal", LOG.assign(entry=5), "failure_time", origin=None),
    "repaired lives that differ": form("weibull", LOG, "failure_time", origin=None, unit_cv=True),
    "counted Wiener lives": form("wiener", KEPT, "failure_time"),
    "late, unequal failures": form("wiener", LIVES.assign(entry=6), "failure_time", unit_cv=0.3),
    "shocks": form("shocks", SHOCKED, size=SIZE),
    "shocks, unit effect": form("shocks", SHOCKED, size=SIZE, unit_cv=True),
    "wander": form("gamma", WEAR, wander=True),
    "gamma gauge, transform": form("gamma", NOISY, "value", measurement_sd=0.4, transform={"offset": 3}),
}
"""Each is the model, its data, the threshold, and the names of the observed variables."""
