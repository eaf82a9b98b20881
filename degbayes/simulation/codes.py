"""The numbers by which policies, solvers and the compiled engine name things."""

INSPECTION, REPAIR, PREVENTIVE, CORRECTIVE, DOWNTIME, MONITORING, SPAN, DOWN, LENGTH, TOTALS = range(10)
"""The rows of a cycle's *totals*, and their count. The priced ones and SPAN, its length, are discounted."""

UNAVAILABLE = SPAN
"""The last row of *rates*, which hold the priced totals for each unit of time, and then the share of time down."""

NEW, INSPECTED, DUE, FAILED, ALERT, REPAIRED = range(6)
"""What a policy is told: see `policies.rule`."""

RESUMED, WEARING = -1, -2
"""Only in the engine's log: the start of a unit in service, and a point on its path."""

WAIT, REPLACE = 0, 2
"""What a policy answers, beside REPAIR."""
