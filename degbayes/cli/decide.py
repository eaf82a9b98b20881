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

    times, data, policy = job.times(at), job.data, job.study.policy
    if policy is None or not policy.settled:
        policy = job.optimum.policy
        job.warnings += job.optimum.warnings
    return objects.decisions(db.decide(job.system, data, policy, at=times, seed=job.seed), times), text.decisions
