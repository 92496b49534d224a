"""Which variable predicts which: from a trial to the table and equations of `numerics.chain`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tbkit.core.design import covariate_design, covariate_values, require_few_levels
from tbkit.core.errors import AnalysisError
from tbkit.core.trial import DIED, NEGATIVE, POSITIVE, Trial
from tbkit.methods.imputing.unattended import thin_visits
from tbkit.numerics.chain_rows import Equation

_ENOUGH = 30  # results at a thinly attended visit, for it to predict others


@dataclass(frozen=True)
class Reach:
    """How many visits on each side predict a visit, and how often a visit's variables are drawn in a sweep.

    With `beside`, a visit's smear and culture predict each other.
    """

    before: int
    after: int
    repeats: int = 1
    beside: bool = True


@dataclass(frozen=True)
class Covariate:
    """An incomplete covariate: `columns` (columns, patients) as the sampler holds it, and the way back."""

    name: str
    columns: np.ndarray
    levels: np.ndarray  # the observed values, in the order of the indicators or of size
    scaled: np.ndarray | None = None  # those values as the sampler holds them, if it is continuous

    def decode(self, state: np.ndarray) -> np.ndarray:
        """(imputations, patients) from (imputations, columns, patients)."""
        if self.scaled is None:
            return self.levels[state.sum(axis=1).astype(int)]
        return self.levels[np.searchsorted(self.scaled, state[:, 0])]


@dataclass(frozen=True)
class Baseline:
    """The predictors of every model: `complete` is (columns, patients) and starts with the intercept."""

    complete: np.ndarray
    incomplete: list[Covariate]
    names: tuple[str, ...]
    warnings: tuple[str, ...]


def baseline(trial: Trial, covariates: Sequence[str], with_arm: bool) -> Baseline:
    """Indicators keep their unit step and numbers get a standard deviation of one half, to suit one prior."""
    varied = [
        name
        for name in covariates
        if trial.patients[name].nunique() > 1 or trial.patients[name].notna().all()
    ]
    gaps = [name for name in varied if trial.patients[name].isna().any()]
    design = covariate_design(trial, [name for name in varied if name not in gaps])
    columns = [column / (np.ptp(column) if len(np.unique(column)) == 2 else 2) for column in design.values.T]
    if with_arm:
        columns += [trial.arm == index for index in range(1, len(trial.arms))]
    warnings = [
        f"The covariate '{name}' is incomplete and has no two different values, so it is neither imputed nor used."
        for name in covariates
        if name not in varied
    ]
    return Baseline(
        np.array([np.ones(len(trial)), *columns]),
        [_encode(name, trial.patients[name]) for name in dict.fromkeys(gaps)],
        tuple(dict.fromkeys([*design.sources, *gaps])),
        (*design.warnings, *warnings),
    )


def _encode(name: str, column: pd.Series) -> Covariate:
    values, categories = covariate_values(column)
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if categories is None and len(levels) > 2:
        centre, scale = np.nanmean(values), 2 * np.nanstd(values)
        return Covariate(
            name, ((values - centre) / scale)[None], levels, ((levels - centre) / scale).astype(np.float32)
        )
    require_few_levels(name, len(levels), len(column))
    if not getattr(column.dtype, "ordered", False):
        levels = levels[np.argsort(-counts, kind="stable")]
    reached = [np.isin(values, levels[stage:]) for stage in range(1, len(levels))]
    return Covariate(name, np.where(np.isnan(values), np.nan, reached), levels)


class Plan:
    """The equations for one group of patients: an arm, or everyone.

    Attributes:
        table: (columns, patients) with NaN for what is to be drawn.
        start: a first pass forwards in time, which begins each chain near where it will settle.
        sweep: one pass over the incomplete covariates and the visits.
        positive: for each visit with a result in this group, the column that says positive or negative.
        variables: for each such visit, the columns of its culture and, if it has any, of its smear.
        thin: the visits that too few attended to count as a neighbour.
        covariates: each incomplete covariate's columns.
    """

    def __init__(self, trial: Trial, rows: np.ndarray, shared: Baseline, reach: Reach, ordinal: bool) -> None:
        self._columns: list[np.ndarray] = []
        cultures = trial.cultures[rows]
        dead = cultures == DIED
        always = self._add(shared.complete[:, rows]) + (
            self._add(dead[None, :, -1]) if dead.any() and reach.after else ()
        )
        self.covariates = {item.name: self._add(item.columns[:, rows]) for item in shared.incomplete}

        # A visit's variables, each a run of columns. Those with no result at all can say nothing.
        visits: dict[int, list[tuple[int, ...]]] = {}
        for visit in np.flatnonzero((cultures >= 0).any(axis=0)).tolist():
            grades = trial.grades[rows, visit] if ordinal and trial.grades is not None else None
            visits[visit] = [self._add(_stages(cultures[:, visit], grades))]
            if trial.smears is not None and (trial.smears[rows, visit] >= 0).any():
                smears = np.where(dead[:, visit], DIED, trial.smears[rows, visit])
                visits[visit].append(self._add(_stages(smears, None)))
        self.variables, self.thin = (
            visits,
            [k for k in np.flatnonzero(thin_visits(cultures)).tolist() if k in visits],
        )
        self.positive = {visit: variables[0][0] for visit, variables in visits.items()}

        self.start: list[Equation] = []
        self.sweep: list[Equation] = []
        everything = sum(self.covariates.values(), always)
        for item in shared.incomplete:
            own = self.covariates[item.name]
            if np.isnan(self._columns[own[0]]).all():
                raise AnalysisError(
                    f"The covariate '{item.name}' is missing for every patient of an arm. Set `by_arm: false`."
                )
            others = tuple(column for column in (*everything, *self.positive.values()) if column not in own)
            nobody, continuous = np.zeros(len(cultures), bool), item.scaled is not None
            self.start += self._equations(own, always, nobody, continuous)
            self.sweep += self._equations(own, others, nobody, continuous)

        order = [k for k in visits if k not in self.thin or (cultures[:, k] >= 0).sum() >= _ENOUGH]
        for visit in visits:
            earlier = self._within([k for k in reversed(order) if k < visit], reach.before)[::-1]
            later = self._within([k for k in order if k > visit], reach.after)
            around = everything + tuple(
                column for near in earlier + later for run in visits[near] for column in run
            )
            if later and (dying := dead[:, later[0]] & ~dead[:, visit]).any():
                around += self._add(dying[None])  # or their next result would read as a negative
            drawn = always + tuple(
                column for near in self._within(earlier[::-1], 1) for run in visits[near] for column in run
            )
            equations = []
            for own in visits[visit]:
                beside = tuple(
                    column for run in visits[visit] if run != own and reach.beside for column in run
                )
                self.start += self._equations(own, drawn, dead[:, visit])
                equations += self._equations(own, around + beside, dead[:, visit])
                drawn += own
            self.sweep += equations * (reach.repeats if len(visits[visit]) > 1 else 1)
        self.table = np.array(self._columns, float)

    def _within(self, outwards: list[int], reach: int) -> list[int]:
        """The first of some visits, up to the last of `reach` that are not thin."""
        passed = np.cumsum([0, *(visit not in self.thin for visit in outwards)])
        return [visit for visit, count in zip(outwards, passed, strict=False) if count < reach]

    def _add(self, columns: np.ndarray) -> tuple[int, ...]:
        self._columns.extend(columns.astype(float))
        return tuple(range(len(self._columns) - len(columns), len(self._columns)))

    def _equations(
        self, run: tuple[int, ...], predictors: tuple[int, ...], dead: np.ndarray, continuous: bool = False
    ) -> list[Equation]:
        equations = []
        for given, target in zip((None, *run), run, strict=False):
            unknown = np.isnan(self._columns[target])
            known = ~unknown & ~dead & (True if given is None else self._columns[given] == 1)
            if unknown.any():
                equations.append(
                    Equation(target, predictors, known, np.flatnonzero(unknown), given, continuous)
                )
        return equations


def _stages(results: np.ndarray, grades: np.ndarray | None) -> np.ndarray:
    """Indicators of positive, then of each higher grade. They are 0 after death.

    A result that is not yet due is unknown here, so that the visit before it keeps its model. Those working
    values never leave the sampler.
    """
    none = (results == NEGATIVE) | (results == DIED)
    columns = [np.where(results == POSITIVE, 1.0, np.where(none, 0.0, np.nan))]
    if grades is not None:
        for grade in np.unique(grades[grades > 0])[1:]:
            columns.append(np.where(grades > 0, grades >= grade, np.where(none, 0.0, np.nan)))
    return np.array(columns)
