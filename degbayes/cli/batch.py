"""Many studies in one run. Files are read and written here, so workers need no shared disk."""

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from degbayes.cli.job import Job
from degbayes.cli.output import BAD_INPUT, UNTRUSTED
from degbayes.cli.planning import Planned
from degbayes.errors import DegbayesError
from degbayes.files import stem_of
from degbayes.report.objects import Object
from degbayes.work import Workers, spread

log = logging.getLogger(__name__)


def plan_all(
    sources: list[Path],
    job_for: Callable[[Path], Job],
    plan: Callable[[Job], Planned],
    out: Path | None,
    report: bool,
    executor: Workers,
) -> Object:
    for name in (
        name for name, count in Counter(stem_of(source).casefold() for source in sources).items() if count > 1
    ):
        raise DegbayesError(f'Two studies are named "{name}", so their plans would share a folder. Rename one.')

    def folder_of(job: Job) -> Path:
        return out / job.name if out else Path(f"{job.name}-plan")

    rows: dict[Path, Object] = {}
    jobs = {}
    for source in sources:
        try:
            job = job_for(source)
            job.check_targets([folder_of(job) / name for name in job.plan_files(report)])
            _ = job.readings
            jobs[source] = job
        except DegbayesError as error:
            rows[source] = _refused(error)
    found = spread(partial(_attempted, plan), jobs.values(), executor)
    for (source, job), (row, files) in zip(jobs.items(), found, strict=True):
        folder = folder_of(job)
        try:
            rows[source] = row | {"files": job.write({folder / name: content for name, content in files.items()})}
        except DegbayesError as error:
            rows[source] = _refused(error)
    studies = [{"study": str(source), **rows[source]} for source in sources]
    said = {
        kind: [f"{row['study']}: {text}" for row in studies for text in row.get(kind, ())]
        for kind in ("notes", "warnings")
    }
    return {"studies": studies, **said}


def _refused(error: DegbayesError) -> Object:
    return {"status": BAD_INPUT, "error": str(error)}


def _attempted(plan: Callable[[Job], Planned], job: Job) -> Planned:
    log.info("Planning %s", job.name)
    try:
        result, files = plan(job)
    except DegbayesError as error:
        return _refused(error), {}
    return {"status": 0 if job.trusted else UNTRUSTED, **job.with_messages(result)}, files
