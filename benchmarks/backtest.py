"""The backtest on any readings. Usage: backtest.py FILE ..., where each is a study or a table of readings."""

import sys
from pathlib import Path

import degbayes as db
from degbayes.model.model import describe, stated
from degbayes.workflow.study import load_study

print("| Readings | Model | Predictions | In the 90% interval | CRPS over a straight line's |\n|---|---|---|---|---|")
for path in map(Path, sys.argv[1:]):
    try:
        study = load_study(path)
        fit = db.fit(study.model, db.read(**study.data), **vars(study.system), draws=1200)
        found = db.check(fit)
    except db.DegbayesError as error:
        print(f"| {path.stem} | Refused: {error} | | | |", flush=True)
        continue
    scores = f"{found.predictions:,} | {found.coverage:.0%} | {found.crps / found.baseline_crps:.2f}"
    print(f"| {path.stem} | {describe(stated(fit.model))} | {scores} |", flush=True)
