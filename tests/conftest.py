"""Generated examples are seeded and few. `--hypothesis-profile deep` tries fresh ones, 20 times as many."""

import matplotlib as mpl
from hypothesis import HealthCheck, settings

mpl.use("agg")
settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=400, derandomize=False)
settings.load_profile("quick")
