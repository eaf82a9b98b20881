"""A model and its readings as a log density."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import betaln, log_expit, logit

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference import latent
from degbayes.inference.defaults import default_prior
from degbayes.inference.likelihoods import LIKELIHOODS
from degbayes.inference.peak import LogDensity, Peak, find_peaks
from degbayes.inference.structure import Structure
from degbayes.model.keys import key_of
from degbayes.model.model import Model, assembled, is_sum, parameters, placeholders
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import filter_for
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.likelihood.history import History, distinct_rows
from degbayes.prognosis.likelihood.observations import Record
from degbayes.system.prior import Prior, law_numbers
from degbayes.system.processes import hitting
from degbayes.system.system import System

_TERMS_AT_ONCE = 1_000_000
_MANY_STEPS = 5000
_BY_STEP = ("drivers", "sums", "spell_drivers", "spell_distance", "spell_kind")


@dataclass(frozen=True, eq=False)
class Problem:
    """Points are arrays (free parameter, point) of the coordinates that `Structure` describes."""

    model: Model
    system: System
    """It has the model's effects, with placeholders for their values."""
    record: Record
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def history(self) -> History:
        return self.record.history

    def of_rows(self, kept: Array) -> Self:
        return replace(self, record=self.record.of_rows(kept))

    @cached_property
    def stated(self) -> dict[str, float | Prior | None]:
        """The parameters that the likelihood holds. None stands for a default prior."""
        history, spells = self.history, self.record.spells
        mode = np.append(history.mode, spells.mode)
        held = {
            "origin": bool(self.model.measurement_sd) and (mode == layout.FROM_ORIGIN).any(),
            "repair.factor": history.steps.repairs.any() or spells.steps.repairs.any(),
            "repair.factor_sd": history.steps.repairs.any(),
            "repair.reset": (mode == layout.FROM_RESET).any(),
            "repair.efficiency": (mode == layout.FROM_SHARE).any(),
            "measurement_sd": len(history.mode),
        }
        found = parameters(self.model, defaults=False).items()
        return {path: value for path, value in found if held.get(path, not path.startswith("repair."))}

    @cached_property
    def structure(self) -> Structure:
        known = tuple(path for path, value in self.stated.items() if isinstance(value, float))
        free = tuple(path for path in self.stated if path not in known)
        effects, process = tuple(path for path in self.stated if path.startswith("stress.")), self.system.process
        spells = self.record.likelihood if len(self.record.spells.mode) else ""
        terms = (bool(self.history.steps.counted.size), spells)
        return Structure(
            "sum" if is_sum(self.model) else self.model.process,
            process.trend,
            process.on_clock,
            free,
            known,
            effects,
            *terms,
        )

    @property
    def random_factors(self) -> bool:
        return self.stated.get("repair.factor_sd", 0) != 0

    @property
    def latent(self) -> bool:
        """Whether each repair's factor is sampled. The likelihood here is then only a guide to the peak."""
        return self.random_factors and self.record.likelihood == "exact"

    @cached_property
    def summed(self) -> bool:
        """Whether the gains and spells are known and independent, so that a few sums hold all that they say."""
        system, history = self.system, self.history
        hidden = system.units_differ or self.random_factors or (len(history.mode) and not system.reads_exactly)
        closed = not is_sum(self.model) and (not self.structure.spells or system.process.has_passage_law)
        return closed and not (
            hidden or (history.mode > layout.FROM_ORIGIN).any() or "repair.reset" in self.structure.free
        )

    @property
    def has_cheap_gradient(self) -> bool:
        """The exact gamma passage is an integral too, and steps that all differ leave nothing to sum."""
        by_quadrature = bool(self.structure.spells) and self.record.law(self.system) is hitting.gamma
        return self.latent or (self.summed and not by_quadrature and len(self.numbers["segment"]) < _MANY_STEPS)

    @property
    def costly(self) -> bool:
        return (
            len(self.history.mode) > 0 and not is_sum(self.model) and filter_for(self.system, self.history) is lattice
        )

    @cached_property
    def oldest(self) -> float:
        return float(self.history.steps.data.age.max()) or 1.0

    def _default(self, name: str) -> Prior:
        return default_prior(name, self.model, self.record, self.oldest)

    @cached_property
    def priors(self) -> dict[str, Prior]:
        stated = {name: self.stated[name] for name in self.structure.free}
        return {name: prior if isinstance(prior, Prior) else self._default(name) for name, prior in stated.items()}

    @cached_property
    def _scales(self) -> list[Prior]:
        """Where the readings suggest that each free parameter lies."""
        found = []
        for name, prior in self.priors.items():
            try:
                found.append(self._default(name))
            except DegbayesError:  # The readings give it no scale, so its prior was stated.
                found.append(prior)
        return found

    @cached_property
    def numbers(self) -> dict[str, Any]:
        """Everything that is swapped into the compiled structure. Equal steps are summed into one."""
        history, at, spells = self.history, self.history.steps.counted, self.record.spells
        laws = [key_of(name).law for name in self.priors]
        real = [(prior, law == "normal") for prior, law in zip(self._scales, laws, strict=True)]
        typical = self.record.pooled[1][:, 2:].sum(axis=0) / max(len(self.record.pooled[0]), 1)
        numbers = {
            **{name: self.stated[name] for name in self.structure.known},
            "reference_time": self.model.reference_time,
            "typical": [0.0, self.oldest, 0.0, *typical[1:]],
            "priors": np.reshape(list(map(law_numbers, self.priors.values(), laws)), (-1, 2)),
            "default": [self.stated[name] is None for name in self.priors],
            "shift": [(prior.low + prior.high) / 2 * is_real for prior, is_real in real],
            "scale": [(prior.high - prior.low) / 8 if is_real else 1.0 for prior, is_real in real],
        }
        if self.summed or self.latent:
            segment, about = latent.segments(history) if self.latent else (np.zeros(len(at)), {})
            distinct, group = distinct_rows(np.column_stack([history.drivers[at], segment]))
            sums = LIKELIHOODS[self.model.process].sums(history.steps.gain[at], group)
            numbers |= {"drivers": distinct.T[:-1], "segment": distinct[:, -1], "sums": sums, **about}
            numbers |= {
                "spell_drivers": spells.drivers.T,
                "spell_distance": spells.steps.gain,
                "spell_kind": self.record.kinds,
            }
        return {name: np.array(value, dtype=float, order="C") for name, value in numbers.items()}

    @property
    def sampled(self) -> Structure:
        """The structure that NUTS runs on."""
        if not self.latent:
            return self.structure
        return replace(self.structure, factor_law=self.system.repair.factor_law, doublings=latent.depth(self.history))

    def values(self, points: Array) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return self.structure.values(self.structure.unconstrained(points, self.numbers, np), self.numbers, np)

    def system_at(self, values: dict[str, Any]) -> System:
        filled = placeholders(self.model, self.system.typical_origin) | values
        return assembled(self.model, filled, None, False, self.system.basis)

    def unit_terms(self, values: dict[str, Any], record: Record | None = None, fineness: float = 1.0) -> Array:
        """The log likelihood of each unit, as (unit, point). A `fineness` of 0 gives a quick approximation."""
        record, free = record or self.record, self.structure.free
        valid = np.ones(np.size(values[free[0]]) if free else 1, dtype=bool)
        for name in free:
            valid &= (abs(values[name]) < 1e60) & ((values[name] > 1e-200) | (key_of(name).law == "normal"))
        if self.system.repair.factor_law == "beta":
            factor, sd = (
                values.get(f"repair.{name}", getattr(self.system.repair, name)) for name in ("factor", "factor_sd")
            )
            valid &= sd**2 <= factor * (1 - factor)
        found = np.full((len(record.units), len(valid)), -np.inf)
        if valid.any():
            with np.errstate(all="ignore"):
                system = self.system_at(values | {name: values[name][valid] for name in free})
                found[:, valid] = record.by_unit(system, fineness)
        return found

    def log_likelihood(self, points: Array, fineness: float = 1.0) -> Array:
        size = len(self.numbers["segment"] if self.summed else self.record.units) + 40 * len(self.record.kinds)
        pieces = np.array_split(points, 1 + min(points.shape[1] * size // _TERMS_AT_ONCE, points.shape[1] - 1), axis=1)
        found = np.concatenate([np.atleast_1d(self._total(self.values(piece), fineness)) for piece in pieces])
        return np.where(np.isfinite(found), found, -np.inf)

    def _total(self, values: dict[str, Any], fineness: float) -> Array:
        if not self.summed:
            return self.unit_terms(values, fineness=fineness).sum(axis=0)
        numbers = self.numbers | {name: self.numbers[name][..., None] for name in _BY_STEP}
        with np.errstate(all="ignore"):
            return self.structure.log_likelihood(values, numbers, np)

    def log_prior(self, points: Array) -> Array:
        structure, numbers, values = self.structure, self.numbers, self.values(points)
        total = np.log(numbers["scale"]).sum() + np.zeros(points.shape[1])
        with np.errstate(all="ignore"):
            for name, x in structure.unconstrained(points, numbers, np).items():
                first, second = structure.prior(name, values, numbers, np)
                if key_of(name).law == "beta":
                    total += first * log_expit(x) + second * log_expit(-x) - betaln(first, second)
                else:
                    total -= 0.5 * ((x - first) / second) ** 2 + np.log(second * np.sqrt(2 * np.pi))
        return np.where(np.isfinite(total), total, -np.inf)

    def log_posterior(self, points: Array, fineness: float = 1.0) -> Array:
        return self.log_prior(points) + self.log_likelihood(points, fineness)

    def peaks(self, of_likelihood: bool = False) -> list[Peak]:
        """Of the posterior, roughly, or of the likelihood, precisely."""

        def density(fineness: float) -> LogDensity:
            return lambda points: (self.log_likelihood if of_likelihood else self.log_posterior)(points, fineness)

        starts = self._starts()
        if self.costly:
            starts = np.transpose([peak.point for peak in find_peaks(lambda x: self.log_posterior(x, 0), starts)[:2]])
        return find_peaks(density(3 if of_likelihood else 1), starts, precise=of_likelihood)

    def _starts(self) -> Array:
        """The likelihood can have several peaks along the exponent, and between the process's noise and the gauge's."""
        # Monotone wear can follow any reading after a repair that is nearly complete.
        centre, repair = (
            np.zeros((len(self.priors), 1)),
            {"repair.efficiency": 4.0, "repair.reset": -4.2 * self.system.direction},
        )
        repair["repair.factor"] = -0.3 if self.system.repair.factor_law == "beta" else 0.0
        for at, (name, prior) in enumerate(zip(self.priors, self._scales, strict=True)):
            ends = {"lognormal": np.log, "beta": logit, "normal": np.zeros_like}[key_of(name).law](
                [prior.low, prior.high]
            )
            centre[at] = repair.get(name, ends.mean())
        moves: list[dict[str, float]] = [
            {},
            *({"exponent": by} for by in (-1, 1.5, 3)),
            {"measurement_sd": 1, "sigma": -2},
        ]
        moves += [{"measurement_sd": -2}, {"exponent": 3, "unit_cv": 1.5, "sigma": -1}]
        names = list(self.priors)
        # Shocks may be few and large, or many and small.
        moves += [
            {
                n: by * (1 if n.endswith("size.mean") else -1)
                for n in names
                if n.endswith(("size.mean", "rate", "sigma"))
            }
            for by in (-1, 1)
            if is_sum(self.model)
        ]
        return centre + np.transpose(
            [[move.get(name, 0) for name in names] for move in moves if set(move) <= set(names)]
        )
