"""Many studies in one run. Files are read and written here, so workers need no shared disk."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from degbayes.errors import BAD_INPUT, UNTRUSTED, DegbayesError
from degbayes.files import stem_of
from degbayes.model.fit import Fit
from degbayes.report.objects import Object
from degbayes.work import Workers, spread
from degbayes.workflow.planning.folder import Folder
from degbayes.workflow.planning.history import Older, older_plan
from degbayes.workflow.planning.plan import Request, outcome
from degbayes.workflow.steps.job import Job

log = logging.getLogger(__name__)


def plan_all(
    sources: list[Path],
    job_for: Callable[[Path], Job],
    request: Request,
    out: Path | None,
    force: bool,
    executor: Workers,
) -> Object:
    names = Counter(stem_of(source).casefold() for source in sources)
    for name in (name for name, count in names.items() if count > 1):
        raise DegbayesError(f'Two studies are named "{name}", so their plans would share a folder. Rename one.')
    rows: dict[Path, Object] = {}

    @contextmanager
    def alone(source: Path) -> Iterator[None]:
        """A refusal stops only its own study."""
        try:
            yield
        except DegbayesError as error:
            rows[source] = {"status": BAD_INPUT, "error": str(error)}

    opened, jobs, folders = {}, {}, {}
    for source in sources:
        with alone(source):
            opened[source] = job_for(source)
    inputs = [*sources, *(path for job in opened.values() for path in job.inputs)]
    for source, job in opened.items():
        with alone(source):
            folders[source] = Folder.for_job(job, out and out / job.name, request.report, inputs, force)
            jobs[source] = job, older_plan(folders[source].path, job.readings, job.as_of)
    # Without workers, each plan is written before the next begins, so an interrupt loses none that is finished.
    attempt = partial(_attempted, request)
    outcomes = map(attempt, jobs.values()) if executor is None else iter(spread(attempt, jobs.values(), executor))
    for source, (job, _) in jobs.items():
        with alone(source), folders[source].keeping_fit(job):
            made, job.new_fit, trusted = next(outcomes)
            if isinstance(made, DegbayesError):
                raise made
            rows[source] = {"status": 0 if trusted else UNTRUSTED} | folders[source].save(*made)
    studies = [{"study": str(source), **rows[source]} for source in sources]
    messages = {
        kind: [f"{row['study']}: {text}" for row in studies for text in row.get(kind, ())]
        for kind in ("notes", "warnings")
    }
    return {"studies": studies, **messages}


def _attempted(request: Request, task: tuple[Job, Older | None]) -> tuple[Any, Fit | None, bool]:
    """The result and the files, or else the refusal; then what a worker's copy of the job has learnt."""
    job, older = task
    log.info("Planning %s", job.name)
    try:
        return outcome(job, request, older), job.new_fit, job.trusted
    except DegbayesError as error:
        return error, job.new_fit, job.trusted
