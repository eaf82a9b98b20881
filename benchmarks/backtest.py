"""Both backtests on any readings. Usage: backtest.py FILE ..., where each is a study or a table of readings."""

import sys
from pathlib import Path

import degbayes as db
from degbayes.model.model import describe, stated
from degbayes.workflow.study import load_study

print("| Readings | Heaviest model | Lives | Ending at | Held | Error | A line's | Next reading held |")
print("|---" * 8 + "|")
for path in map(Path, sys.argv[1:]):
    try:
        study = load_study(path)
        fit = db.fit(study.model, db.read(**study.data), **vars(study.system), draws=1200)
        tested = db.check(fit, threshold=study.system.threshold)
    except db.DegbayesError as error:
        print(f"| {path.stem} | Refused: {error}" + " |" * 7, flush=True)
        continue
    lives, cells = tested.lives, [path.stem, describe(stated(fit.model)), *[""] * 5]
    if lives:
        cells[2:] = (
            str(lives.count),
            lives.level,
            f"{lives.coverage:.0%}",
            f"{lives.error:.2f}",
            f"{lives.baseline_error:.2f}",
        )
    print(f"| {' | '.join(cells)} | {tested.coverage:.0%} |", flush=True)
