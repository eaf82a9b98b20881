from typing import TYPE_CHECKING

import degbayes as db
from degbayes.cli.options import At

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job", at: At = None) -> "Output":
    """Each unit's remaining life and next action. Free settings are optimised first.

    Example: degbayes decide models/gyro.toml --at 1,2
    """
    from degbayes.report import objects, text

    times, data = job.times(at), job.data
    found = db.decide(job.system, data, job.settled_policy, job.study.costs, at=times, seed=job.seed)
    return objects.decisions(found, times), text.decisions
