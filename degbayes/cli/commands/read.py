from degbayes import report, workflow
from degbayes.cli.output import Output


def run(job: "workflow.Job") -> Output:
    """Show how a file of readings is understood.

    Example: degbayes read data/gyro.csv
    """
    return report.objects.readings(job.data), report.text.readings
