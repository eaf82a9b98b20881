"""Every speed target, as ratios from one run. Usage: uv run --group peers python benchmarks/speed.py [RACE ...]"""

import compileall
import sys
from pathlib import Path

from races import commands, engine, fits, inversion, plans, reading, scaling

RACES = {
    "small-fit": commands.small_fit,
    "refit": fits.refit,
    "large-fit": fits.large_fit,
    "unit-effects": fits.unit_effects,
    "best-age": plans.best_age,
    "engine": engine.cycles,
    "remaining-life": plans.remaining_life,
    "default-plan": commands.default_plan,
    "larger-plan": commands.larger_plan,
    "first-run": commands.first_run,
    "inversion": inversion.inversion,
    "reading": reading.reading,
    "larger-auto": scaling.larger_auto,
    "curved-wiener": scaling.curved_wiener,
}

if unknown := set(sys.argv[1:]) - set(RACES):
    sys.exit(f"There is no race {unknown.pop()}. Choose from: {', '.join(RACES)}.")
compileall.compile_dir(Path(__file__).parents[1] / "degbayes", quiet=1)  # As an installer does.
print("| Work | Beside | Ours, s | Theirs, s | Ratio | Target | Remarks |\n|---|---|---|---|---|---|---|")
for name in sys.argv[1:] or RACES:
    for row in RACES[name]():
        print(row, flush=True)
