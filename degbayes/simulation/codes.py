"""The numbers by which policies, solvers and the compiled engine name things."""

INSPECTION, REPAIR, PREVENTIVE, CORRECTIVE, DOWNTIME, MONITORING, SPAN, DOWN, LENGTH = range(9)
"""The rows of a cycle's *totals*. The priced ones and SPAN, its length, are discounted; DOWN and LENGTH are not."""

UNAVAILABLE = SPAN
"""The last row of *rates*, which hold the priced totals for each unit of time, and then the share of time down."""

NEW, VISIT, FAILED, ALERT, REPAIRED = range(5)
"""What a policy is told."""

WAIT, MEND, REPLACE = range(3)
"""What it answers."""

MEMORY = 12
"""How many numbers it may remember of a unit."""
