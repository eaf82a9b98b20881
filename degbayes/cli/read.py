from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job") -> "Output":
    """Show how a file of readings is understood.

    Example: degbayes read data/gyro.csv
    """
    from degbayes.report import objects, text

    return objects.readings(job.data), text.readings
