from typing import TYPE_CHECKING

import degbayes as db
from degbayes.cli.options import At

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job", at: At = None) -> "Output":
    """The one policy that is best over all the uncertainty.

    Example: degbayes optimize models/gyro.toml
    """
    from degbayes.report import objects, text

    times, found = job.times(at), job.optimum
    result = objects.optimum(found)
    if times.size:
        over_time = db.evaluate(job.system, found.policy, job.study.costs, job.study.durations, at=times, seed=job.seed)
        result["transient"] = objects.evaluation(over_time)["transient"]
        result["warnings"] += over_time.warnings
    return result, text.optimum
