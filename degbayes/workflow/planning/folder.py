"""A plan's folder, and the files that go into it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from degbayes.errors import DegbayesError
from degbayes.files import check_writable, writing
from degbayes.model.netcdf import encode
from degbayes.outputs import Kind, Outputs, is_among
from degbayes.report.objects import Object
from degbayes.report.terminal import command_line
from degbayes.workflow.planning import history
from degbayes.workflow.planning.history import HISTORY, RECORD, Record
from degbayes.workflow.steps.job import Job

FILES = {
    "report.html": Kind.REPORT,
    "fit.nc": Kind.FIT,
    "worklist.csv": Kind.WORK_LIST,
    "worklist.xlsx": Kind.WORK_LIST,
}


@dataclass(frozen=True)
class Folder:
    path: Path
    outputs: Outputs

    @classmethod
    def checked(
        cls, path: Path, *, report: bool, has_data: bool, inputs: Sequence[Path], saved_fit: Path | None, force: bool
    ) -> "Folder":
        """If the plan is made from the folder's own fit, that file stays as it is."""
        kinds = {path / name: kind for name, kind in FILES.items() if (report if kind is Kind.REPORT else has_data)}
        if saved_fit and is_among(path / "fit.nc", [saved_fit]):
            del kinds[path / "fit.nc"]
        outputs = Outputs(kinds, inputs, force)
        outputs.check()
        check_writable([path / RECORD, path / HISTORY / "older" / RECORD])
        return cls(path, outputs)

    @classmethod
    def for_job(cls, job: Job, path: Path | None, report: bool, inputs: Sequence[Path], force: bool) -> "Folder":
        """The job may then reuse the fit that it finds there."""
        path = path or Path(f"{job.name}-plan")
        job.fit_file = path / "fit.nc"
        return cls.checked(
            path, report=report, has_data=job.has_data, inputs=inputs, saved_fit=job.saved_file, force=force
        )

    def save(self, result: Object, files: Mapping[str, bytes], record: Record) -> Object:
        """Write the files, and keep the older plan's.

        The result gains their paths, and a warning for each older file that is kept for its edits, or left.
        """
        copies, record = history.kept(self.path, replace(record, files=tuple(files)))
        beside = {self.path / RECORD: (record.encode(), self.path / "worklist.csv")}
        for copy, path in copies.items():
            with writing(path):
                beside[copy] = path.read_bytes(), path
        kept = self.outputs.write({path: files[path.name] for path in self.outputs.kinds}, beside if files else None)
        older = [self.path / name for name in FILES if name not in files and (self.path / name).exists()]
        left = [f"{path} is left from an earlier run, and is no part of this plan." for path in older]
        paths = [str(self.path / name) for name in files]
        return result | {"files": paths, "warnings": [*result["warnings"], *kept, *left]}

    @contextmanager
    def keeping_fit(self, job: Job) -> Iterator[None]:
        """If a step after the fit fails or is interrupted, save the fit apart from any older plan, and say so."""
        try:
            yield
        except BaseException as error:
            if job.new_fit is None or job.new_fit.method == "known":
                raise
            try:
                holds_a_plan = any((self.path / name).exists() for name in FILES)
                path = (self.path / "unfinished" if holds_a_plan else self.path) / "fit.nc"
                outputs = Outputs({path: Kind.FIT}, self.outputs.inputs, self.outputs.force)
                kept = outputs.write({path: encode(vars(job.new_fit))})
                resume = f"To go on from it, plan this study again with: {command_line('--fit', path)}"
                advice = " ".join([*kept, "The fit is kept.", resume])
            except (DegbayesError, OSError) as refusal:
                advice = f"The fit could not be kept. {refusal}"
            if isinstance(error, DegbayesError):
                raise DegbayesError(f"{error} {advice}") from None
            error.add_note(advice)
            raise
