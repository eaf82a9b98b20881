"""A model after its readings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from degbayes import checks
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Draws, Estimate
from degbayes.files import read_bytes, write_all
from degbayes.model import netcdf
from degbayes.model.model import Model, assembled, parameters, process_of, spelling
from degbayes.model.prior import Prior
from degbayes.prognosis.likelihood import reading_log_likelihood
from degbayes.prognosis.start import behind
from degbayes.prognosis.steps import Steps
from degbayes.prognosis.system import Basis, System


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `degbayes.fit` and `degbayes.load` return."""

    model: Model
    """With everything filled in that the readings decided, such as the origin and the reference time."""
    data: Readings
    tree: xr.DataTree
    """The draws, as ArviZ takes them."""
    method: str
    """"nuts", "mle", or "known" if there was nothing to learn."""
    falling: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    log_likelihood: float | None = None
    """At the maximum or at the known values, with all its constants."""
    trusted: bool = True
    """False if the sampler or the search did not converge."""
    seed: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r} by {self.method}>\n{self.summary()}"

    def _values(self, group: str = "posterior") -> dict[str, Any]:
        drawn = {str(name): draws.to_numpy().ravel() for name, draws in self.tree[group].data_vars.items()}
        return {**parameters(self.model), **drawn}

    def _with_derived(self, group: str) -> dict[str, Draws]:
        values = self._values(group)
        process = process_of(self.model, values)
        found = {name: getattr(process, name) for name in process.spellings[0]} | values
        found |= {name: values.get(name, process.derived(name)) for name in process.textbook}
        if not process.stationary:
            # The textbook mean is λ·t^exponent or λ·(exp(exponent·t) − 1), and each of those clocks is 1 at this age.
            age = 1.0 if process.trend == "power" else np.log(2) / process.clock.exponent
            found["lambda"] = process.drift * process.step(0.0, age)
        return found

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """By path, with the textbook's parameters after ours. Maximum likelihood gives large-sample intervals."""
        found = self._with_derived("posterior")
        if "sampling_law" not in self.tree.children:
            return {name: Estimate.of(draws, self._sampling_error(draws)) for name, draws in found.items()}
        spread = self._with_derived("sampling_law")
        best = {name: float(np.mean(draws)) for name, draws in found.items()}
        return {
            name: replace(Estimate.of(spread[name]), mean=best[name], median=best[name], draws=np.atleast_1d(draws))
            for name, draws in found.items()
        }

    def _sampling_error(self, draws: Draws) -> float:
        return float(np.std(draws) / np.sqrt(self.diagnostics.get("ess") or np.size(draws)))

    def summary(self) -> pd.DataFrame:
        """One row a parameter. `low` and `high` bound its central 90%."""
        columns = ("mean", "median", "sd", "low", "high")
        table = {name: [getattr(estimate, column) for column in columns] for name, estimate in self.parameters.items()}
        frame = pd.DataFrame.from_dict(table, orient="index", columns=columns).rename_axis("parameter")
        return frame.assign(source=[self._source(name) for name in table])

    def _source(self, name: str) -> str:
        if name in self.tree["posterior"].data_vars:
            return "prior" if name in self.tree["posterior"].attrs.get("unlearnt", "").split() else "fitted"
        return "known" if name in parameters(self.model) else "derived"

    def system(self, threshold: float | None = None, *, hidden_failures: bool = False) -> System:
        """The system with every draw."""
        values = self._values()
        if values.get("origin") is None:
            raise DegbayesError(
                "The level of a new unit is unknown, because no reading has a known age. State origin under [model], "
                "or add an installed column."
            )
        origin = float(np.mean(values["origin"]))
        wear = (origin - self.data.value) if self.falling else (self.data.value - origin)
        learnt = any(name in self.tree["posterior"].data_vars for name in (*spelling(self.model), "exponent"))
        extent = (float(self.data.age.max()), float(np.nanmax(wear))) if learnt else (np.inf, np.inf)
        plugged = ("These results plug in the maximum likelihood, and so leave out the parameters' uncertainty.",)
        warnings = self.warnings + (plugged if "sampling_law" in self.tree.children else ())
        system = assembled(self.model, values, threshold, hidden_failures, Basis(self.falling, *extent, warnings))
        if threshold is not None and (system.direction < 0) != self.falling:
            raise behind(threshold, origin, self.falling, self.data.source)
        return system

    def with_log_likelihood(self, by: str = "unit") -> xr.DataTree:
        """`tree` with the pointwise log-likelihood that `arviz.loo` needs, by "unit" or by "reading"."""
        system = assembled(
            self.model, {**self._values(), "origin": self._origin or 0.0}, None, False, Basis(self.falling)
        )
        steps = Steps.of(self.data, self._origin, system.direction)
        terms = reading_log_likelihood(system, steps)
        if checks.choice("by", by, ("unit", "reading")) == "unit":
            units, starts = np.unique(self.data.unit[steps.row], return_index=True)
            terms, labels = np.add.reduceat(terms, starts), np.array(self.data.units)[units]
        else:
            used = terms.any(axis=1)
            terms, labels = terms[used], self.data.line[steps.row[used]]
        posterior = self.tree["posterior"]
        values = terms.T.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        group = xr.Dataset({"readings": (("chain", "draw", by), values)}, {**posterior.coords, by: labels})
        return self.tree.assign(log_likelihood=xr.DataTree(group))

    @property
    def _origin(self) -> float | None:
        return self.model.origin if isinstance(self.model.origin, float) else None

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write one netCDF file. An older file of that name is replaced only by a complete new one."""
        write_all({Path(file): netcdf.encode(vars(self))})


def load(file: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote."""
    path = Path(file)
    with netcdf.not_a_fit(path):
        found = Fit(**netcdf.decode(read_bytes(path), path))
        found.summary()
    return found
