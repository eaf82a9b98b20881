from degbayes import report, workflow
from degbayes.cli.output import Output


def run(job: "workflow.Job") -> Output:
    """What the rule would have done and cost on your recorded lives, beside today's rule.

    Example: degbayes replay models/gyro.toml --policy age --age 10
    """
    return report.objects.replay(job.replay()), report.text.replay
