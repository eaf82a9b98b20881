from typing import TYPE_CHECKING

from degbayes.cli.options import AsOf, At, Capacity, Within

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job", at: At = None, within: Within = None, as_of: AsOf = None, capacity: Capacity = None) -> "Output":
    """Each unit's remaining life and next action. Free settings are optimised first.

    Example: degbayes decide models/gyro.toml --within 2 --capacity 3
    """
    from degbayes.report import objects, text

    times = job.times(at)
    return objects.decisions(job.decisions(times, within, as_of, capacity), times), text.decisions
