from typing import TYPE_CHECKING

import degbayes as db

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job") -> "Output":
    """Rank the models that the study leaves open, by how well each predicts held-out units.

    Example: degbayes compare data/gyro.csv --origin 0
    """
    from degbayes.report import objects, text

    found = db.compare(job.study.model, job.data, **vars(job.study.system), seed=job.seed, executor=job.executor)
    return objects.comparison(found.to_dict("records")) | found.attrs, text.comparison
