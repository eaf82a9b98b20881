from degbayes import report, workflow
from degbayes.cli.options import AsOf, At, Capacity, Within, date_or_time, times
from degbayes.cli.output import Output


def run(
    job: "workflow.Job", at: At = None, within: Within = None, as_of: AsOf = None, capacity: Capacity = None
) -> Output:
    """Each unit's remaining life and next action. Free settings are optimised first.

    Example: degbayes decide models/gyro.toml --within 2 --capacity 3
    """
    waits = times(at)
    job.as_of = date_or_time(as_of)
    return report.objects.decisions(job.decisions(waits, within, capacity), waits), report.text.decisions
