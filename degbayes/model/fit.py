"""A model after its readings."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from degbayes import checks
from degbayes.data.grades import Grades
from degbayes.data.limits import thresholds_of
from degbayes.data.readings import Readings
from degbayes.data.sensors.health_index import Fusion
from degbayes.data.signs.anomalies import without_errors
from degbayes.data.signs.origin import behind
from degbayes.data.suspects import Suspects
from degbayes.display import as_html
from degbayes.errors import DegbayesError
from degbayes.estimate import Draws, Estimate
from degbayes.files import read_bytes
from degbayes.model import netcdf, parts
from degbayes.model.assembly import assembled, parameters, process_of
from degbayes.model.form import (
    describe,
    graph_only,
    is_learnt,
    is_sum,
    life_law_of,
    mode_tables,
    origin_guessed,
    own_speeds,
    stated,
    tables,
    tied_values,
    times_failures,
)
from degbayes.model.group_speeds import speeds_by_path, with_group_speeds
from degbayes.model.located import has_own_limits, located
from degbayes.model.model import Model
from degbayes.model.readings import prepared_readings
from degbayes.numerics import draws
from degbayes.outputs import Kind, Outputs
from degbayes.prognosis.filters.driver import filter_for, run_filter
from degbayes.prognosis.filters.exact import exact
from degbayes.prognosis.filters.kalman import kalman_speed
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.prognosis.likelihood.shocks import can_fit, lacks_likelihood, step_terms
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.mixture import left_out_warning
from degbayes.system.pairs import other_threshold
from degbayes.system.parameter import Setting, variable
from degbayes.system.prior import Prior
from degbayes.system.processes.drift import Drift
from degbayes.system.system import Basis, System


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model with draws of its parameters: what `fit`, `from_posterior` and `load` return.

    Examples
    --------
    >>> import degbayes as db
    >>> fit = db.fit(db.Model("wiener", origin=0), "data/gyro.csv", method="mle")
    >>> list(fit.summary().index)
    ['drift', 'sigma', 'origin']
    """

    model: Model
    """With everything filled in that the readings decided, such as the origin and the reference time."""
    data: Readings
    tree: xr.DataTree
    """The draws, as ArviZ takes them."""
    method: str
    """What ran: "nuts", "importance" (Pareto-smoothed importance sampling), "mle", "known" if there was nothing to
    learn, "quadrature" if there were only the groups' speeds, or "external" for your own draws from another sampler.
    Fits in format 1 may also say "metropolis"."""
    falling: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    log_likelihood: float | None = None
    """At the maximum or at the known values, with all its constants."""
    trusted: bool = True
    """False if the sampler or the search did not converge."""
    seed: int = 0
    threshold: float | str | None = None
    """Set if failure times were fitted, or its sd was learnt, since they tie the parameters to it."""
    hidden_failures: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    comparison: tuple[Mapping[str, Any], ...] = ()
    """If the model was picked automatically, the rows of `compare`."""
    rivals: tuple[tuple[Model, float], ...] = ()
    """Close models, with their weights in every result. Draws of each are in `tree`, as rival_0 and so on."""
    stated_threshold: float | str | None = None
    """The one that it was fitted with, which serves wherever none is given. Older saved fits lack it."""
    fingerprint: str = ""
    """Of the inputs of the plan that made it, by which a later plan knows that it may be reused."""
    classical: Mapping[str, Any] = field(default_factory=dict)
    """For failure times, what other tools give: the `model` in words, and its `estimates` by maximum likelihood, each
    with its `value` and Fisher bounds `low` and `high` around 90%. For repaired units, `crow_beta` has the same."""

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r} by {self.method}>\n{self.summary()}"

    def _repr_html_(self) -> str:
        return as_html(f"The {describe(stated(self.model))}, by {self.method}", self.summary(), warnings=self.warnings)

    @property
    def backend(self) -> str:
        """What was sampled: the full graph, or which accelerator's form of it."""
        return str(self.tree["posterior"].attrs.get("backend", ""))

    @property
    def fusion(self) -> Fusion | None:
        """If it was made from signals, how: `fusion.index.table()` says which matter."""
        return self.data.fusion

    @property
    def own_speeds(self) -> bool:
        """Whether the draws hold units' speeds that only the PyMC graph explains."""
        return own_speeds(self.model, self.tree["posterior"].data_vars)

    @property
    def _speeds(self) -> SampledSpeeds | None:
        drawn, data = self.tree["posterior"].data_vars.get("speed"), self.data
        if drawn is None or not (self.own_speeds or "factors" not in self.tree["posterior"]):
            return None
        last_time = data.time[data.is_last]
        return SampledSpeeds(
            data.units, last_time, drawn.to_numpy().reshape(-1, len(data.units)), self.own_speeds, data.reading_sums
        )

    def _values(self, group: str = "posterior", model: Model | None = None) -> dict[str, Any]:
        settings, drawn = parameters(model or self.model), self.tree[group].data_vars
        named = {
            path: drawn[variable(path)].to_numpy().ravel() for path in (*settings, "origin") if variable(path) in drawn
        }
        return {**settings, **named}

    def _with_derived(self, group: str) -> dict[str, Draws]:
        values = self._values(group)
        process = process_of(self.model, values)
        if isinstance(self.model.origin, str):
            del values["origin"]
        if isinstance(process, Sum):
            return values
        named = {name: getattr(process, name) for name in process.spellings[0]} | values
        named |= {name: values.get(name, process.derived(name)) for name in process.textbook}
        if process.trend in ("power", "exponential"):
            # The textbook mean is λ·t^exponent or λ·(exp(exponent·t) − 1), and each of those clocks is 1 at this age.
            age = 1.0 if process.trend == "power" else np.log(2) / process.clock.exponent
            named["lambda"] = process.drift * process.step(0.0, age)
        return named | speeds_by_path(self.model.groups or (), self.tree[group])

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """By path, with the textbook's parameters after ours. Maximum likelihood gives large-sample intervals."""
        named = self._with_derived("posterior")
        if "sampling_law" not in self.tree.children:
            return {name: Estimate.of(draws, self._sampling_error(draws)) for name, draws in named.items()}
        spread = self._with_derived("sampling_law")
        best = {name: float(np.mean(draws)) for name, draws in named.items()}
        return {
            name: replace(Estimate.of(spread[name]), mean=best[name], median=best[name], draws=np.atleast_1d(draws))
            for name, draws in named.items()
        }

    def _sampling_error(self, draws: Draws) -> float:
        return float(np.std(draws) / np.sqrt(self.diagnostics.get("ess") or np.size(draws)))

    def summary(self) -> pd.DataFrame:
        """The parameters as a table.

        Returns
        -------
        DataFrame
            One row a parameter. ``low`` and ``high`` bound its central 90%, and ``source`` says whether it was fitted,
            known, derived from the others, or left to its prior.
        """
        columns = ("mean", "median", "sd", "low", "high")
        table = {name: [getattr(estimate, column) for column in columns] for name, estimate in self.parameters.items()}
        frame = pd.DataFrame.from_dict(table, orient="index", columns=columns).rename_axis("parameter")
        return frame.assign(source=[self._source(name) for name in table])

    def _source(self, name: str) -> str:
        if variable(name) in self.tree["posterior"].data_vars:
            return "prior" if name in self.tree["posterior"].attrs.get("unlearnt", "").split() else "fitted"
        if name in parameters(self.model):
            return "known"
        return "fitted" if name.startswith("groups.") else "derived"

    def system(
        self,
        threshold: Setting | str = None,
        *,
        threshold_sd: Setting = None,
        hidden_failures: bool | None = None,
        fleet: Readings | None = None,
    ) -> System:
        """The system with every draw, to plan with.

        Parameters
        ----------
        threshold : float or str, optional
            The level at which a unit fails, or the column that holds each unit's. By default it is the one that the
            fit was given, and a fit to failure times takes no other. If the fit learnt the threshold, one that is
            stated here replaces it, and its sd too.
        threshold_sd : float or bool, optional
            The sd of the levels at which lives fail, in place of the fit's. ``True`` keeps the one that was learnt.
        hidden_failures : bool, optional
            Whether a failure shows only at an inspection. By default, as in the fit.
        fleet : Readings, optional
            Where units have groups or their own limits, a new unit takes the place of one of these. By default they
            are the units that were fitted.

        Returns
        -------
        System
            Where units have their own origins or thresholds, its levels are shares of the way from one to the other.
        """
        threshold = self.stated_threshold if threshold is None else threshold
        if grades := self.data.grades:
            threshold, fleet = _as_fitted_grades(grades, threshold, fleet)
        if self.rivals and _misses_threshold(self.model, *self._restated(threshold, threshold_sd)):
            return self._without_chosen().system(
                threshold, threshold_sd=threshold_sd, hidden_failures=hidden_failures, fleet=fleet
            )
        threshold, restated = self._restated(threshold, threshold_sd)
        threshold, values = self._fitted_threshold(threshold), self._values()
        hidden_failures = self.hidden_failures if hidden_failures is None else hidden_failures
        values["origin"], basis = self._basis(values)
        own_limits = has_own_limits(self.model.origin, threshold)
        common = None if own_limits or isinstance(threshold, str) else threshold
        if threshold is None and "threshold" in values:  # Every rival's draws are counted from this one.
            common = float(np.mean(values["threshold"]))

        def system_of(model: Model, values: Mapping[str, Any], basis: Basis, group: str, **more: Any) -> System:
            if _misses_threshold(model, threshold, restated):
                raise other_threshold()
            if restated:
                values = {path: x for path, x in {**values, **restated}.items() if x is not None}
                model = replace(model, threshold_sd=True) if np.any(values.get("threshold_sd")) else model
            system = assembled(model, values, common, hidden_failures, basis, **more)
            return located(with_group_speeds(system, self.tree[group]), fleet or self.data, model.origin, threshold)

        # Like the units' own speeds, the groups' stay uncertain at the maximum likelihood.
        group = "sampling_law" if "sampling_law" in self.tree.children else "posterior"
        system = system_of(self.model, values, self._with_rivals(basis, system_of), group, speeds=self._speeds)
        stated_level = system.process.has_signal and not own_limits
        if stated_level and system.threshold is not None and (system.direction < 0) != self.falling:
            raise behind(system.threshold, system.typical_origin, self.falling, self.data.source)
        return system

    def _fitted_threshold(self, threshold: Any) -> Any:
        """The one that the parameters are tied to, if there is one, and else the one that is asked for."""
        if self.threshold is None:
            return tied_values(self.model).get("threshold") if threshold is None else threshold
        if threshold not in (None, self.threshold) and not life_law_of(self.model):
            fitted = f'"{self.threshold}"' if isinstance(self.threshold, str) else f"{self.threshold:g}"
            raise DegbayesError(
                f"This fit learnt from failures at threshold = {fitted}, so it does not hold for "
                f"{threshold!r}. Use its threshold, or fit again."
            )
        return self.threshold

    def _basis(self, values: Mapping[str, Any]) -> tuple[Draws, Basis]:
        """After the origin, or its stand-in."""
        has_signal = not life_law_of(self.model)
        origin = values.get("origin") if has_signal else 0.0
        known = origin is not None
        if origin is None:
            origin = float((np.nanmax if self.falling else np.nanmin)(without_errors(self.data).value))
        data = prepared_readings(self.model, self.data)
        levels = data.value if self.threshold is None else np.append(data.value, thresholds_of(data, self.threshold))
        wear = (levels - np.mean(origin)) * (-1 if self.falling else 1)
        sources = tables(self.model) or mode_tables(self.model)
        paths = (prefix + name for prefix, table in sources.items() for name in parts.parameters(table))
        learnt = "fitted" in map(self._source, paths)
        plugged = ("These results plug in the maximum likelihood, and so leave out the parameters' uncertainty.",)
        return origin, replace(
            bare_basis(self),
            oldest=self._oldest({**values, "origin": origin}) if learnt else np.inf,
            furthest=float(np.nanmax(wear)) if learnt and has_signal else np.inf,
            warnings=self.warnings + plugged * ("sampling_law" in self.tree.children),
            origin_known=known,
            labels=self.data.labels,
            fusion=self.fusion,
        )

    def _with_rivals(self, basis: Basis, system_of: Callable[..., System]) -> Basis:
        """One that cannot give a system is left out, with a warning."""
        if not self.rivals:
            return basis
        rivals, left_out = [], []
        for place, (rival, weight) in enumerate(self.rivals, 1):
            name, group = describe(stated(rival)), group_of(place)
            try:
                rivals.append((name, weight, system_of(rival, self._values(group, rival), basis, group)))
            except DegbayesError as error:
                left_out += [(weight, f"Under the {name}: {error}")] * (weight > 0)
        kept = 1 - sum(weight for weight, _ in left_out)
        return replace(
            basis,
            rivals=tuple((name, weight / kept, rival) for name, weight, rival in rivals),
            warnings=(*basis.warnings, *(left_out_warning(*refusal) for refusal in left_out)),
            model=describe(stated(self.model)),
        )

    def _without_chosen(self) -> "Fit":
        """Its heaviest rival takes its place."""
        order = sorted(range(len(self.rivals)), key=lambda at: -self.rivals[at][1])
        kept = sum(weight for _, weight in self.rivals)
        refusal = f"Under the {describe(stated(self.model))}: {other_threshold()}"
        return replace(
            self,
            model=self.rivals[order[0]][0],
            tree=xr.DataTree.from_dict(
                {group_of(place): self.tree[group_of(at + 1)].dataset for place, at in enumerate(order)}
            ),
            rivals=tuple((self.rivals[at][0], self.rivals[at][1] / kept) for at in order[1:]),
            warnings=(*self.warnings, left_out_warning(1 - kept, refusal)),
        )

    def _restated(self, threshold: Any, sd: Setting) -> tuple[Any, dict[str, float | None]]:
        """The known threshold, and the values that replace the fit's. None takes a parameter out."""
        learnt = [path for path in ("threshold", "threshold_sd") if variable(path) in self.tree["posterior"].data_vars]
        for path, setting in {"threshold": threshold, "threshold_sd": sd}.items():
            if is_learnt(setting) and path not in learnt:
                raise DegbayesError(f"This fit did not learn {path}. Give it as a number, or fit again.")
        threshold, restated = None if is_learnt(threshold) else threshold, dict[str, float | None]()
        if threshold is not None and "threshold" in learnt:
            restated = dict.fromkeys(learnt[:1] if is_learnt(sd) else learnt)
        if not (sd is None or is_learnt(sd)):
            restated["threshold_sd"] = checks.NOT_NEGATIVE.number("threshold_sd", 0.0 if sd is False else sd)
        return threshold, restated

    def _oldest(self, values: Mapping[str, Any]) -> float:
        """The greatest age in the readings or, under stress, the age in service that it stands for."""
        typical, observations = self._observed({key: np.median(value) for key, value in values.items()})
        if not typical.process.has_signal:
            clocks, edges = observations.failure_times.clocks(typical), observations.failure_times.edges
            return float((np.add.reduceat(clocks, edges[:-1]) if typical.repair.keeps_age else clocks).max(initial=0.0))
        if not typical.stress:
            return float(self.data.age.max())
        if isinstance(typical.process, Sum):  # Its parts have no clock in common.
            typical = draws.unchecked(typical, process=Drift(1.0))
        parts = [part for part in (observations.readings, observations.failure_times) if len(part.mode)]
        return float(
            typical.process.clock.age_at(max(np.add.reduceat(p.clocks(typical), p.edges[:-1]).max() for p in parts))
        )

    def _observed(self, values: Mapping[str, Any]) -> tuple[System, Observations]:
        system = assembled(self.model, {"origin": 0.0, **values}, None, False, bare_basis(self))
        data = prepared_readings(self.model, self.data)
        threshold, timed = thresholds_of(data, self.threshold), times_failures(self.model)
        return system, Observations.of(system, data, threshold, self.hidden_failures, self.model.likelihood, timed)

    @property
    def factors(self) -> pd.DataFrame:
        """Each repair's own factor on the speed, where the exact likelihood sampled them."""
        drawn = self.tree["posterior"].data_vars.get("factors")
        if drawn is None:
            return pd.DataFrame()
        rows = drawn["repair"].to_numpy()
        frame = self.data.to_frame().iloc[rows][["unit", "time"]].reset_index(drop=True)
        estimate = Estimate.of(drawn.to_numpy().reshape(-1, len(rows)).T)
        return frame.assign(**{name: getattr(estimate, name) for name in ("mean", "median", "sd", "low", "high")})

    @property
    def outliers(self) -> pd.DataFrame:
        """The readings that may be gross errors, each with its `probability`, and whether it was `set_aside`."""
        data, suspects = self.data, self.data.suspects or Suspects.certain(np.zeros(0, dtype=int))
        row, probability, set_aside = (
            x[suspects.doubted] for x in (suspects.row, suspects.probability, suspects.set_aside)
        )
        reading = {
            "unit": np.array(data.units, dtype=object)[data.unit[row]],
            "time": data.time[row],
            "value": data.value[row],
        }
        return pd.DataFrame(reading | {"probability": probability, "row": data.line[row], "set_aside": set_aside})

    @property
    def shocks(self) -> pd.DataFrame:
        """Under a model with shocks, the chance that the step up to each reading held a damaging one."""
        if not is_sum(self.model):
            return pd.DataFrame()
        system, observations = self._observed(self._values())
        if not can_fit(system) or system.units_differ:
            return pd.DataFrame()
        system = draws.take(with_group_speeds(system, self.tree["posterior"]), draws.spaced(system.draws, 200))
        steps = observations.readings.steps
        frame = self.data.to_frame().iloc[steps.row[steps.counted]][["unit", "time"]].reset_index(drop=True)
        return frame.assign(
            gain=steps.gain[steps.counted], probability=step_terms(system, observations.readings)[1].mean(axis=1)
        )

    def with_log_likelihood(self, by: str = "unit") -> xr.DataTree:
        """`tree` with the pointwise log likelihood that ``arviz.loo`` needs.

        Parameters
        ----------
        by : {"unit", "reading"}
            What is left out in turn. A unit's own speed is integrated out, and its group's is as drawn.

        Returns
        -------
        DataTree
        """
        if self.own_speeds or graph_only(self.model):
            raise DegbayesError("Only the PyMC graph explains these speeds. Use pm.compute_log_likelihood on it.")
        system, observations = self._observed(self._values())
        system, history = with_group_speeds(system, self.tree["posterior"]), observations.readings
        if lacks_likelihood(system):
            raise DegbayesError("This sum has no likelihood. See the manual for the shock models that have one.")
        if filter_for(system, history) is kalman_speed and observations.likelihood == "exact":
            raise DegbayesError('Latent repair factors leave no pointwise likelihood. Use likelihood="kalman".')
        if checks.choice("by", by, ("unit", "reading")) == "unit":
            terms = observations.counts[:, None] * observations.by_unit(system)
            labels = np.array(self.data.units)[observations.units]
        elif (
            not system.sequential
            or system.units_differ
            or system.modes
            or len(observations.failure_times.mode)
            or filter_for(system, history) is not exact
        ):
            raise DegbayesError('Here a unit holds more than independent gains. Use by="unit".')
        else:
            used = history.steps.counted
            terms = run_filter(system, history, np.arange(system.draws), exact, trace=True).terms[used]
            labels = self.data.line[history.steps.row[used]]
        posterior = self.tree["posterior"]
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], len(terms))
        values = np.broadcast_to(terms.T, (shape[0] * shape[1], shape[2])).reshape(shape)
        group = xr.Dataset({"readings": (("chain", "draw", by), values)}, {**posterior.coords, by: labels})
        return self.tree.assign(log_likelihood=xr.DataTree(group))

    def save(self, file: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write one netCDF file, which `load` opens. It holds no code, and no column that the fit does not use.

        Parameters
        ----------
        file : path
            An unchanged fit of that name is replaced, and only by a complete new one.
        force : bool
            Whether to replace any other file there, except the table that was fitted.
        """
        outputs = Outputs({Path(file): Kind.FIT}, [Path(self.data.source)], force)
        for message in outputs.write({Path(file): netcdf.encode(vars(self))}):
            warn(message, stacklevel=2)


def bare_basis(fit: Fit) -> Basis:
    """As much of it as decides how readings are weighed."""
    return Basis(fit.falling, origin_guessed=origin_guessed(fit.model), automatic=bool(fit.comparison))


def group_of(place: int) -> str:
    """The group of a fit's `tree` that holds the draws of its model or, from place 1 on, of a rival."""
    return f"rival_{place - 1}" if place else "posterior"


def _as_fitted_grades(grades: Grades, threshold: Any, fleet: Readings | None) -> tuple[float, Readings | None]:
    """The threshold as a level, and the fleet with its grades counted as the fit's were."""
    if threshold is not None and grades.place("threshold", threshold) != grades.failed:
        raise DegbayesError(f"This fit is for threshold = {grades.threshold}. Use that grade, or fit again.")
    return 1.0, None if fleet is None else fleet.failing_at(grades.threshold)


def _misses_threshold(model: Model, threshold: Any, restated: Mapping[str, float | None]) -> bool:
    """Whether its parameters are tied to another threshold, or to another sd of it."""
    asked = {**restated, "threshold": tied_values(model).get("threshold") if threshold is None else threshold}
    return any(asked.get(path, value) != value for path, value in tied_values(model).items())


def load(file: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or any earlier one. It does not import PyMC.

    Parameters
    ----------
    file : path

    Returns
    -------
    Fit

    Examples
    --------
    >>> import tempfile
    >>> import degbayes as db
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     db.fit(db.Model("wiener", origin=0), "data/gyro.csv", method="mle").save(f"{folder}/gyro.nc")
    ...     db.load(f"{folder}/gyro.nc").method
    'mle'
    """
    if not isinstance(file, str | os.PathLike):
        raise DegbayesError(f"file is {file!r}. Give the name of a saved fit.")
    path = Path(file)
    with netcdf.not_a_fit(path):
        fit = Fit(**netcdf.decode(read_bytes(path, netcdf.MOST_BYTES), path))
        fit.summary()
    return fit
