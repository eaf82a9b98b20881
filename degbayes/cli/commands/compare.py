import degbayes as db
from degbayes import report, workflow
from degbayes.cli.output import Output


def run(job: "workflow.Job") -> Output:
    """Rank the models that the study leaves open, by how well each predicts held-out units.

    Example: degbayes compare data/gyro.csv --origin 0
    """
    table = db.compare(job.study.model, job.data, **vars(job.study.system), seed=job.seed, executor=job.executor)
    return report.objects.comparison(table.to_dict("records")) | table.attrs, report.text.comparison
