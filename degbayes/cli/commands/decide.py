from degbayes import report, workflow
from degbayes.cli.options import At, Capacity, Within, times
from degbayes.cli.output import Output


def run(job: "workflow.Job", at: At = None, within: Within = None, capacity: Capacity = None) -> Output:
    """Each unit's remaining life and next action. Free settings are optimised first.

    Example: degbayes decide models/gyro.toml --within 2 --capacity 3
    """
    waits = times(at)
    work = workflow.InService(job).decisions(waits, within, capacity)
    return report.objects.decisions(work, waits), report.text.decisions
