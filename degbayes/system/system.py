"""A process with everything else that a prediction needs."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from degbayes.checks import NOT_NEGATIVE, REAL, as_instance, by_column, settle, switch
from degbayes.data.jumps import ended_by_jumps
from degbayes.data.labels import Labels
from degbayes.data.readings import Readings
from degbayes.data.sensors.health_index import Fusion
from degbayes.data.steps import Steps
from degbayes.display import brief
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.system.assets import Assets
from degbayes.system.compound.sums import Part, Sum
from degbayes.system.effects import EFFECTS
from degbayes.system.effects.bands import Bands
from degbayes.system.effects.base import ClockEffect
from degbayes.system.effects.correlated import CorrelatedEffects, level_on
from degbayes.system.effects.gauge import Gauge
from degbayes.system.effects.groups import Group, combined_cv
from degbayes.system.effects.onset import Onset
from degbayes.system.effects.origin import start_quantiles
from degbayes.system.effects.outliers import ERROR_SHARE
from degbayes.system.effects.repair import Repair, age_kept_refusal
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.effects.stress import Stress, with_degrees
from degbayes.system.effects.transform import Scale, Transform
from degbayes.system.effects.unit_speed import UnitSpeed
from degbayes.system.effects.wander import Wander
from degbayes.system.lives import LifeLaw, Modes
from degbayes.system.locations import TYPICAL, Classes, Location, Locations
from degbayes.system.pairs import CURVES, check_pairs, other_threshold, refusal
from degbayes.system.processes import Process
from degbayes.system.processes.drift import Drift
from degbayes.system.processes.source import UNSTATED_REFERENCE, Source


@dataclass(frozen=True)
class Basis:
    """What a system's numbers rest on."""

    falling: bool = False
    """Which way wear runs when there is no threshold to tell."""
    oldest: float = np.inf
    furthest: float = np.inf
    """The greatest age and the greatest wear in the readings that the parameters were learnt from."""
    warnings: tuple[str, ...] = ()
    origin_guessed: bool = False
    """Whether the origin only describes new units, because each life was taken to start from its first reading."""
    origin_known: bool = True
    """If not, the origin is a stand-in, and only units in service can be judged."""
    origin_column: str = ""
    """Set if that is because each unit has its own, and no threshold was given to put them in shares."""
    rivals: tuple[tuple[str, float, "System"], ...] = ()
    """Other models that fit about as well: each one's name, its weight, and its system. This one has the rest."""
    labels: Labels = field(default_factory=Labels)
    model: str = "chosen model"
    """The name of this one."""
    automatic: bool = False
    """Whether `auto` chose it, so that the user never said that wear cannot recover."""
    fusion: Fusion | None = field(default=None, metadata=draws.SHARED)
    """Set if levels are a health index, which new readings must then be put on."""
    surveyed: bool = False
    """Whether the units in service are walls in a survey, which pass their minimum without anyone noticing."""


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A kind of unit: how it wears from `origin`, and the `threshold` at which it fails.

    Each parameter is a known number or an array of draws. `Fit.system` makes a system from a posterior.

    Parameters
    ----------
    process : Process
        Such as `Gamma`, `Wiener`, `Shocks` or a `Sum`. A life such as `Weibull` or `Modes` has no wear signal, so of
        the other arguments only `stress`, `groups`, `unit_cv`, a repair's `age_kept` and `hidden_failures` apply to it.
    threshold : float, optional
        The level at which a unit has failed. One below the origin makes a falling signal.
    origin : float or ndarray
        The level of a new unit.
    origin_sd : float or ndarray
        The standard deviation of new units' levels, which are normal around the origin and short of the threshold.
    threshold_sd : float or ndarray
        The standard deviation of the levels at which lives fail, which are normal around the threshold. A unit that
        still runs has not reached its own, and no policy knows it.
    threshold_shift : float or ndarray
        Where the threshold was learnt, how far each draw's lies above `threshold`.
    onset : dict, optional
        The `mean` and `cv` of the lognormal time for which a unit stays at its origin, before its clock starts.
    wander : dict, optional
        The `sd` of the log rate at which a unit ages, which wanders over its life, and the `memory` of that rate.
    unit_cv : float or ndarray
        The coefficient of variation of the units' lognormal speeds.
    measurement_sd : float or ndarray
        The standard deviation of the gauge's error.
    resolution : float
        Readings are rounded to a multiple of it, unless it is 0.
    outliers : float
        The share of readings that are gross errors. Each costs one more inspection, and `decide` sets them aside.
    repair : Repair or dict
        What a repair does.
    stress : dict
        By column, its `law`, `use` and `effect`. A new unit runs at `use`, and one in service goes on at its last
        stress unless `own` is false. For Arrhenius' law, `degrees` is "C", "F" or "K", by default as the name says.
    groups : dict
        By column, the `cv` of the speeds that its groups of units share. A fit adds the draws of those speeds.
    transform : dict, optional
        The `power` and `offset` of the scale on which the process runs, for wear that depends on its level.
    correlated : dict, optional
        For the general path model, on a steady `Drift`: the `curvature` and `curvature_sd` of the units' own curves,
        and any correlations, such as `pace_curvature`.
    modes : dict or Modes, optional
        By name, the lives of failure modes beside the wear, which no reading foretells. They go by the age alone.
    spacing : float
        Readings that are closer together than about this time are thinned, before a unit is judged by them.
    hidden_failures : bool
        Whether a failure shows only at an inspection.
    speeds : SampledSpeeds, optional
        Draws of each unit's speed, which `from_posterior` takes from your own model.
    basis : Basis
        What a fit adds: its warnings, and how far its data reach.
    fleet : Locations, optional
        What a fit adds where units have groups or their own limits: the places that a new unit may go into. With own
        limits, the system is in shares of the way from origin (0) to threshold (1), at the typical place.
    assets : Assets, optional
        What a fit adds where its units are locations on assets. Policies are then costed for whole assets.
    bands : Bands, optional
        What a fit adds where the readings are condition grades. ``bands.grades.limit("Poor")`` is a policy's limit.

    Examples
    --------
    >>> import degbayes as db
    >>> import numpy as np
    >>> system = db.System(db.Gamma(drift=np.linspace(1, 2, 500), sigma=0.5), threshold=10, unit_cv=0.2)
    >>> system
    System(Gamma(drift=<500 draws, median 1.5>, sigma=0.5), threshold=10.0, unit_cv=0.2)
    """

    process: Process
    threshold: float | None = None
    _: KW_ONLY
    origin: Draws = 0.0
    origin_sd: Draws = 0.0
    threshold_sd: Draws = 0.0
    threshold_shift: Draws = 0.0
    onset: Onset | None = None
    wander: Wander | None = None
    unit_cv: Draws = 0.0
    measurement_sd: Draws = 0.0
    resolution: float = 0.0
    outliers: float = 0.0
    repair: Repair = field(default_factory=Repair)
    stress: Mapping[str, Stress] = field(default_factory=dict)
    groups: Mapping[str, Group] = field(default_factory=dict)
    transform: Transform | None = None
    correlated: CorrelatedEffects | None = None
    modes: Modes | None = None
    spacing: float = 0.0
    hidden_failures: bool = False
    speeds: SampledSpeeds | None = field(default=None, repr=False)
    basis: Basis = field(default=Basis(), repr=False)
    fleet: Locations | None = field(default=None, repr=False)
    assets: Assets | None = field(default=None, repr=False)
    bands: Bands | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.process, Source | Part) and not isinstance(self.process, Process):
            settle(self, process=Sum(self.process))
        if not isinstance(self.process, Process):
            raise DegbayesError(f"process is {self.process!r}. Give a process such as Gamma(drift=1, sigma=1).")
        if isinstance(self.stress, Mapping):
            settle(self, stress={name: with_degrees(str(name), table) for name, table in self.stress.items()})
        settle(
            self,
            origin=REAL.draws("origin", self.origin),
            origin_sd=NOT_NEGATIVE.draws("origin_sd", self.origin_sd),
            threshold_sd=NOT_NEGATIVE.draws("threshold_sd", self.threshold_sd),
            threshold_shift=REAL.draws("threshold_shift", self.threshold_shift),
            unit_cv=NOT_NEGATIVE.draws("unit_cv", self.unit_cv),
            measurement_sd=NOT_NEGATIVE.draws("measurement_sd", self.measurement_sd),
            resolution=NOT_NEGATIVE.number("resolution", self.resolution),
            outliers=ERROR_SHARE.number("outliers", self.outliers),
            repair=as_instance("repair", self.repair, Repair),
            stress=by_column("stress", self.stress, Stress),
            groups=by_column("groups", self.groups, Group),
            spacing=NOT_NEGATIVE.number("spacing", self.spacing),
            hidden_failures=switch("hidden_failures", self.hidden_failures),
        )
        if self.threshold is not None:
            settle(self, threshold=REAL.number("threshold", self.threshold))
        if self.modes is not None:
            self.require_signal("modes", "Give Modes as the process")
            settle(self, modes=self.modes if isinstance(self.modes, Modes) else Modes(self.modes))
        check_pairs(self)
        for name in ("transform", "onset", "wander"):
            if getattr(self, name) is not None:
                settle(self, **{name: EFFECTS[name].from_table(name, getattr(self, name))})
                self.require_signal(name)
        self.check_scale(self.threshold)
        if self.correlated is not None:
            self._settle_correlated()
        draws.count(self)
        if not self.process.has_signal:
            self._settle_life_law()
        elif self.repair.age_kept is not None:
            raise age_kept_refusal()
        kept = [warning for warning in self.basis.warnings if warning != UNSTATED_REFERENCE]
        if (warnings := (*kept, *[UNSTATED_REFERENCE] * self.process.ambiguous)) != self.basis.warnings:
            settle(self, basis=replace(self.basis, warnings=warnings))
        if self.threshold is None:
            return
        if np.any(self.distance <= 0):
            raise DegbayesError(
                f"The threshold, {self.threshold:g}, is within reach of the origin, {self.typical_origin:g}: a new "
                "unit could start as failed. Check the threshold, and state the origin as a number."
            )
        if self.reset_wear is not None and np.any(self.reset_wear >= self.distance):
            raise DegbayesError(f"The repair's reset is at or past the threshold, {self.threshold:g}. Bring it back.")

    def _settle_life_law(self) -> None:
        for name in ("origin", "origin_sd", "threshold_sd", "measurement_sd", "resolution", "outliers"):
            if np.any(getattr(self, name)):
                self.require_signal(name)
        if brief(draws.unchecked(self.repair, age_kept=None)) != brief(Repair()):
            self.require_signal("repair", "Give it only age_kept")
        settle(self, threshold=1.0)

    def _settle_correlated(self) -> None:
        effects: object = self.correlated
        if isinstance(effects, Mapping) and {"curvature"} <= set(effects) <= set(CorrelatedEffects.paths()):
            effects = CorrelatedEffects(**{"curvature_sd": 0.0, **effects})
        if not isinstance(effects, CorrelatedEffects):
            raise DegbayesError(
                f'correlated is {effects!r}. Give a table, such as {{"curvature": 3, "curvature_sd": 1}}.'
            )
        if not (isinstance(self.process, Drift) and self.process.trend in ("linear", "power")):
            raise refusal(CURVES, "any process but a drift on a linear or power trend", 'Set process = "drift"')
        handed = {"origin_sd": self.origin_sd} if np.any(self.origin_sd) else {}
        if self.threshold is not None:
            handed["threshold"] = self.drawn_threshold
            # Rough work drops the doubt about a learnt threshold, which does not make it another one.
            made_certain = np.ndim(effects.threshold) and not np.ndim(self.threshold_shift)
            if not (
                effects.threshold is None
                or made_certain
                or np.allclose(effects.threshold, handed["threshold"], 1e-9, 0)
            ):
                raise other_threshold()
        settle(self, correlated=replace(effects, threshold_sd=self.threshold_sd, **handed), origin_sd=0.0)

    def __repr__(self) -> str:
        return brief(self).replace("process=", "", 1)

    @cached_property
    def draws(self) -> int:
        return draws.count(self)

    def thinned(self, most: int) -> "System":
        """With at most that many of its draws, evenly spaced."""
        return draws.take(self, draws.spaced(self.draws, most))

    @property
    def alone(self) -> "System":
        """The chosen model's own system, without the rivals that results under `auto` are averaged over."""
        return draws.unchecked(self, basis=replace(self.basis, rivals=())) if self.basis.rivals else self

    @cached_property
    def wear_alone(self) -> "System":
        """Without the `modes` beside its wear, under each of its models."""
        if not self.modes:
            return self
        rivals = tuple((name, weight, rival.wear_alone) for name, weight, rival in self.basis.rivals)
        alone = draws.unchecked(self, modes=None, basis=replace(self.basis, rivals=rivals))
        return alone if alone.draws == self.draws else draws.unchecked(alone, threshold_shift=np.zeros(self.draws))

    @property
    def failure_modes(self) -> Modes | None:
        """Those beside the wear, or in its place."""
        return self.process if isinstance(self.process, Modes) else self.modes

    def failing_by(self, mode: str) -> "System":
        """As if its units could fail in no other way. Beside wear, any name that is no mode stands for the wear."""
        modes, basis = self.failure_modes, Basis(labels=self.basis.labels)
        if not (modes and mode in modes.laws):
            return self.wear_alone
        return (
            System(modes.laws[mode], basis=basis)
            if self.modes
            else replace(self, process=modes.laws[mode], basis=basis)
        )

    @property
    def _jumps_to(self) -> Mapping[str, float]:
        """The level past which each mode that shows in the readings makes them jump."""
        return self.modes.jumps_to if self.modes else {}

    def has_jumped(self, readings: Array) -> Array:
        """Whether each shows that its unit has failed by such a mode."""
        nearest = min((self.direction * level for level in self._jumps_to.values()), default=np.inf)
        return self.direction * readings >= nearest

    def with_failures_shown(self, data: Readings) -> Readings:
        """With those that only the readings show recorded as such."""
        return ended_by_jumps(data, self._jumps_to, self.direction)

    @property
    def by_level_alone(self) -> "System":
        """As if its lives ended just when their readings reach the threshold."""
        modes = self.modes if self._jumps_to else None
        return draws.unchecked(self, threshold_sd=0.0, threshold_shift=0.0, modes=modes)

    @property
    def unforeseen(self) -> LifeLaw | None:
        """The law of the failures that no reading foretells."""
        return self.process if isinstance(self.process, LifeLaw) else self.modes

    @property
    def typical_origin(self) -> float:
        return self.origin if type(self.origin) is float else float(np.mean(self.origin))

    @property
    def direction(self) -> float:
        """+1 if wear raises the level, −1 if it lowers it."""
        falling = self.basis.falling if self.threshold is None else self.threshold < self.typical_origin
        return -1.0 if falling else 1.0

    @property
    def scale(self) -> Scale:
        """The scale on which the process runs."""
        return self.transform.scale(self.origin, self.direction) if self.transform else Scale()

    def check_scale(self, threshold: float | None) -> None:
        """That its scale reaches from the origin to this threshold."""
        if self.transform:
            self.transform.check_levels(self.origin, threshold)

    def check_readings(self, data: Readings) -> None:
        """That its scale holds them, where they are true levels."""
        if self.transform and self.reads_exactly:
            self.transform.check_readings(data)

    @property
    def linearises_gauge(self) -> bool:
        """Whether the filters must carry the gauge's error over to a scale that bends, which is approximate."""
        return bool(self.transform) and not self.reads_exactly

    def wear(self, level: Draws) -> Draws:
        """How far a level lies from the origin, towards failure, on the process's scale."""
        scale, sign = self.scale, self.direction
        return scale.forward(sign * level) - scale.forward(sign * self.origin)

    def level(self, wear: Draws, curves: Array | None = None) -> Draws:
        """Under the general path model, it takes the units' own `curves`."""
        if curves is not None:
            return self.direction * level_on(curves, wear / self.distance)
        scale, sign = self.scale, self.direction
        return sign * scale.inverse(scale.forward(sign * self.origin) + wear)

    @property
    def drawn_threshold(self) -> Draws:
        """Each draw's mean level of failure."""
        return (self.threshold or 0.0) + self.threshold_shift

    @property
    def tied_threshold(self) -> float | None:
        """The only one for which its parameters hold, if they are tied to any."""
        return float(np.mean(self.correlated.threshold)) if self.correlated else None

    @property
    def distance(self) -> Draws:
        """The wear at which a unit fails."""
        if self.threshold is None:
            raise no_threshold()
        return self.wear(self.drawn_threshold)

    @property
    def settling_time(self) -> Draws:
        """Where the wear and its noise both level off, the time in which 99% of it comes. It is otherwise infinite."""
        if not (self.process.trend == "saturating" and self.process.on_clock):
            return np.inf
        return self.process.clock.age_at(0.99 * self.process.clock.step(0.0, np.inf))

    @property
    def rough_life(self) -> Array:
        """For each draw, about the age at which the mean wear reaches the threshold, or levels off short of it.

        A mode with a shorter life takes its place.
        """
        wearing = np.minimum(self.process.wait_for(self.distance, self.unit_speed.moment(1)), self.settling_time)
        return np.minimum(wearing + self.mean_delay, self.modes.typical_life if self.modes else np.inf)

    @property
    def reset_wear(self) -> Draws | None:
        return None if self.repair.reset is None else self.wear(self.repair.reset)

    @property
    def unit_speed(self) -> UnitSpeed | SampledSpeeds:
        """The law of a new unit's speed."""
        return self.speeds if self.speeds and self.speeds.for_new_units else UnitSpeed(self.unit_cv)

    @property
    def gauge(self) -> Gauge:
        return Gauge(self.measurement_sd, self.resolution)

    def read(self, levels: Array, generator: np.random.Generator) -> Array:
        """What an inspection shows of these true levels."""
        return self.bands.read(levels) if self.bands else self.gauge.read(levels, generator)

    @property
    def units_differ(self) -> bool:
        return self.unit_speed.varies

    @cached_property
    def locations(self) -> Locations | None:
        """The places that a new unit may go into, if they differ. With no fleet, its groups may be any."""
        if self.fleet or not self.groups:
            return self.fleet
        return Locations.lognormal(combined_cv(*(group.cv for group in self.groups.values())) * np.ones(self.draws))

    @property
    def classes(self) -> Classes | None:
        """What a policy's results are averaged over."""
        return self.assets or self.locations

    @property
    def in_shares(self) -> bool:
        """Whether its levels are shares of the way from each unit's own origin to its own threshold."""
        return bool(self.fleet and self.fleet.limits)

    @property
    def share_span(self) -> str:
        """For a system in shares, what they lie between, such as "from nominal to t_min". It is otherwise empty."""
        if not (limits := self.fleet and self.fleet.limits):
            return ""
        ends = [end if isinstance(end, str) else f"{end:.6g}" for end in (limits.origin, limits.threshold)]
        return "from {} to {}".format(*ends)

    def from_origin(self) -> "System":
        """With its levels counted from the typical origin, towards failure. It must have no threshold yet."""
        sign, origin, reset = self.direction, self.typical_origin, self.repair.reset
        return replace(
            self,
            origin=sign * (self.origin - origin) if np.ndim(self.origin) else 0.0,
            repair=replace(self.repair, reset=None if reset is None else sign * (reset - origin)),
            transform=self.transform and self.transform.scaled(sign, origin),
            basis=replace(self.basis, falling=False),
        )

    def scaled(self, by: Draws) -> "System":
        """With every amount of wear multiplied, but the same threshold. Its origin must be about 0."""
        repair, gauge = self.repair, self.gauge
        reset, shift = None if repair.reset is None else by * repair.reset, repair.shift and repair.shift.scaled(by)
        exact = not (np.ndim(by) and self.resolution)  # Draws share one resolution, so it otherwise counts as noise.
        levels = ("origin", "origin_sd", "threshold_sd")
        return draws.unchecked(
            self,
            process=self.process.scaled(by),
            **{name: by * getattr(self, name) for name in levels if np.any(getattr(self, name))},
            measurement_sd=by * (gauge.sd if exact else np.sqrt(gauge.variance)) if np.any(gauge.variance) else 0.0,
            resolution=0.0 if np.ndim(by) else by * self.resolution,
            repair=draws.unchecked(repair, reset=reset, shift=shift),
            transform=self.transform and self.transform.scaled(by),
        )

    def at(self, location: Location) -> "System":
        """The ordinary system of the units that go into that place."""
        if location is TYPICAL and not (self.fleet or self.groups or self.assets):
            return self
        system = self.scaled(location.scale) if self.in_shares else self
        return draws.unchecked(
            system, process=system.process.at_speed(location.speed), groups={}, fleet=None, assets=None
        )

    @cached_property
    def by_location(self) -> "System":
        """The ordinary system whose draws are the rows of its `locations`."""
        if self.locations is None:
            return self
        draw, location = self.locations.rows
        return draws.take(self, draw).at(location)

    @property
    def anywhere(self) -> "System":
        """An ordinary system whose draws span both the posterior and the locations, for rough work."""
        return draws.take(self.by_location, self.locations.sample(512)) if self.locations else self

    def in_unknown_groups(self, columns: Iterable[str] | None = None) -> "System":
        """To the readings of one life, the unknown speed of its group is just more spread in its own."""
        unknown = {column: self.groups[column].cv for column in (self.groups if columns is None else columns)}
        known = {column: group for column, group in self.groups.items() if column not in unknown}
        cv = combined_cv(self.unit_cv, *unknown.values())
        return draws.unchecked(self, groups=known, unit_cv=cv, fleet=None) if unknown else self

    @property
    def ages_unevenly(self) -> bool:
        """Whether the worn age, on which the trend runs, is not simply the age."""
        return bool(self.clock_effects)

    @property
    def clock_effects(self) -> list[ClockEffect]:
        """In the order in which they lengthen a life."""
        return [effect for effect in (self.wander, self.onset) if effect]

    @property
    def mean_delay(self) -> Draws:
        """The time that its clock effects add to a mean life."""
        return sum(effect.mean_delay for effect in self.clock_effects)

    def wearing(self, steps: Steps) -> Steps:
        """With no `before` for the steps in which exact readings show that the clock stood still."""
        for effect in self.clock_effects:
            steps = effect.wearing(steps)
        return steps

    @property
    def needs_age(self) -> str:
        """What makes a unit's wear from now on depend on its age, in words. It is empty if nothing does."""
        return "an onset" if self.onset else "a curved trend" * (not self.process.stationary)

    @property
    def sequential(self) -> bool:
        """Whether one pass of a filter gives the density of each reading, given the earlier ones."""
        return not (isinstance(self.process, Sum) or self.onset or self.correlated)

    @property
    def origins_differ(self) -> bool:
        return bool(np.any(self.origin_sd))

    @property
    def thresholds_differ(self) -> bool:
        """Whether each life has its own distance to cover. Under correlated effects its level changes no life."""
        return bool(np.any(self.threshold_sd)) and not self.correlated

    @property
    def distances_differ(self) -> bool:
        return self.origins_differ or self.thresholds_differ

    @property
    def distance_sd(self) -> Draws:
        """Of the distance that a new unit has to cover. A transform is taken as straight over it."""
        if not self.thresholds_differ:
            return self.origin_sd
        slope = self.scale.slope(self.direction * self.level(self.distance))
        return np.hypot(self.origin_sd, self.threshold_sd * slope)

    @property
    def last_level(self) -> float:
        """The threshold or, where lives fail at different levels, one that hardly any gets past."""
        return (self.threshold or 0.0) + 3 * self.direction * float(np.mean(self.threshold_sd)) * self.thresholds_differ

    def with_own_thresholds(self, shift: Array) -> "System":
        """With each draw standing for one life, whose level of failure lies this far above the draw's mean."""
        if not self.thresholds_differ:
            return self
        return draws.unchecked(self, threshold_shift=self.threshold_shift + shift, threshold_sd=0.0)

    def new_wear(self, chances: Array) -> Array:
        """Quantiles of a new unit's wear, which is counted from the origin."""
        return start_quantiles(self.origin_sd, np.inf if self.threshold is None else self.distance, chances)

    def new_curves(self, speed: Array, generator: np.random.Generator) -> Array | None:
        """Under the general path model, the curves of new units that have these speeds."""
        if not self.correlated:
            return None
        centre, sd = self.unit_speed.log_moments()
        life_score = np.where(sd > 0, (centre - np.log(speed)) / np.maximum(sd, 1e-12), 0.0)
        return self.correlated.new_curves(
            self.origin, self.direction, life_score, generator.normal(size=(3, len(speed)))
        )

    def require_signal(self, subject: str, remedy: str = "Remove it") -> None:
        if isinstance(self.process, LifeLaw):
            raise self.process.refusal(subject, remedy)

    def require_origin(self) -> None:
        if self.basis.origin_column:
            raise DegbayesError(
                f'Each unit has its own origin, in column "{self.basis.origin_column}", so this needs the threshold '
                "too. Give it as a number or as a column."
            )
        if not self.basis.origin_known:
            raise DegbayesError(
                "This needs the level of a new unit, which is unknown because no reading has a known age. State origin "
                "under [model], or add an installed column, or set starts_new = true under [data] if each unit was new "
                "at its first row. Then fit again."
            )

    @property
    def may_fail_unseen(self) -> bool:
        """Whether a unit in service may have failed since its last row, with nothing reported."""
        return self.hidden_failures or self.basis.surveyed

    @property
    def plain(self) -> bool:
        """Whether a reading tells all about a unit: its level is read exactly, and its speed is known."""
        return self.reads_exactly and not (self.units_differ or self.repair.random)

    @property
    def anchored(self) -> bool:
        """Whether a life of known age is taken to have started at the origin."""
        return not self.basis.origin_guessed and (not np.ndim(self.origin) or bool(np.any(self.measurement_sd)))

    @property
    def reads_exactly(self) -> bool:
        return not (self.resolution or np.any(self.measurement_sd))


def checked_system(system: object) -> System:
    if not isinstance(system, System):
        raise DegbayesError(f"Expected a System, not a {type(system).__name__}. Make one with fit.system(threshold=…).")
    return system


def no_threshold(column: str | None = None) -> DegbayesError:
    """`column` is one that looks as if it held each unit's."""
    return DegbayesError(
        "No threshold is given. Set the level at which a unit has failed: threshold under [system], or --threshold."
        + f' If column "{column}" holds each unit\'s own, write threshold = "{column}".' * bool(column)
    )
