"""Fitting the model of each step of a record, and walking through the steps that a loss hides."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from tbkit.core.imputed import Shift
from tbkit.core.streams import streams
from tbkit.core.trial import MISSING, POSITIVE
from tbkit.methods.imputing.delta import draw_thresholds, uniforms_that_gave
from tbkit.methods.imputing.follow_up import FollowUp, Samples
from tbkit.methods.imputing.history import Columns, Histories, History, Kind, Step
from tbkit.methods.imputing.unattended import thin_visits
from tbkit.numerics.coefficient_draws import Memory, Model, counted, draw_coefficients
from tbkit.numerics.logistic import fit_logistic
from tbkit.numerics.posterior import predict

_BLOCK = 4_000_000  # values in the history of the imputations that are walked together
_Drawn = tuple[Step, slice, np.ndarray, np.ndarray]  # the imputations, the patients and their thresholds


@dataclass(frozen=True)
class Setting:
    """What the walks of all arms share. `covariates` is (2, imputations or 1, columns, patients): to fit, and to draw.

    The other attributes are the arguments of `Onward`.
    """

    follow_up: FollowUp
    values: np.ndarray
    covariates: np.ndarray
    seed: int
    before: int | None
    follows: np.ndarray
    measured: np.ndarray
    grades: int
    redraw: bool
    hold: bool
    memory: Memory | None


@dataclass(frozen=True)
class Walk:
    """One way through the hidden steps. Results run on past an event, as if it had not happened.

    Attributes:
        values: (imputations, patients, visits, slots) the results, with their grades and smears.
        thresholds: (imputations, patients, visits) of the results that were drawn, and NaN elsewhere.
            It is empty if the walk drew no results.
        callbacks: as in `Imputed`.
        interval: (imputations, patients) that of the first event, or the number of visits.
        expected: (imputations,) how many events the lost should have had, where tracing would show them.
    """

    values: np.ndarray
    thresholds: np.ndarray
    callbacks: np.ndarray
    interval: np.ndarray
    expected: np.ndarray


class Group:
    """The steps of the arms that share models, with each step's coefficients and random numbers."""

    def __init__(self, setting: Setting, arms: list[int]) -> None:
        self.setting, trial = setting, setting.follow_up.trial
        self.name = trial.arms[arms[0]] if len(arms) == 1 else "all arms"
        self.members = np.flatnonzero(np.isin(trial.arm, arms))
        self.steps = list(self._steps(np.isin(setting.follows, arms)))
        hidden = np.array([step.hidden for step in self.steps]).reshape(-1, len(trial))
        self.drawn = np.flatnonzero(hidden.any(axis=0))
        summaries = setting.redraw or any(
            step.kind != Kind.RESULT and step.hidden.any() for step in self.steps
        )
        thin = thin_visits(trial.cultures[self.members])
        self.columns = Columns(
            self.steps, setting.covariates.shape[2], setting.before, thin, summaries, setting.redraw
        )
        self.coefficients: dict[Step, np.ndarray] = {}
        self.uniforms: dict[Step, np.ndarray] = {}
        self._first: list[_Drawn] | None = None

    def _steps(self, own: np.ndarray) -> Iterator[Step]:
        setting, trial, follow_up = self.setting, self.setting.follow_up.trial, self.setting.follow_up
        answered = (trial.cultures >= MISSING) & ~trial.after_dropout
        for visit in range(len(trial.visits)):
            events, exposure = follow_up.events[:, visit], follow_up.exposure[:, visit]
            if events.any() or follow_up.events.any() and trial.visits[visit] > 0:
                yield Step(Kind.EVENT, visit, 0, events, exposure, follow_up.hidden[:, visit] & own)
            given = None
            for slot in np.flatnonzero(setting.measured[self.members, visit].any(axis=0)).tolist():
                values, hidden = setting.values[:, :, visit, slot], follow_up.tail[:, visit] & own
                given = given if slot <= setting.grades else None
                given = Step(Kind.RESULT, visit, slot, values, answered[:, visit], hidden, given)
                yield given
            first = 0
            for samples in follow_up.samples:
                yield from _sample_steps(samples, visit, first, own)
                first += samples.results.shape[2]

    def _blocks(self, patients: int) -> list[slice]:
        size = max(_BLOCK // max(patients * self.columns.width, 1), 1)
        return [slice(start, start + size) for start in range(0, len(self.setting.values), size)]

    def _start(self, block: slice, rows: np.ndarray, drawing: bool) -> tuple[Columns, np.ndarray, int]:
        """What a history begins with."""
        covariates = self.setting.covariates[int(drawing)]
        covariates = covariates[block] if len(covariates) > 1 else covariates
        return self.columns, covariates[:, :, rows], len(self.setting.values[block])

    def _pooled(self) -> np.ndarray:
        """The log odds of an event in a unit of time, and the covariates' slopes, over the whole follow-up."""
        setting, rows = self.setting, self.members
        follow_up = setting.follow_up
        design = np.c_[np.ones(len(rows)), setting.covariates[0][0][:, rows].T]
        lengths = _lengths(follow_up)
        events, time = follow_up.events[rows].sum(axis=1), follow_up.exposure[rows] @ lengths
        extra = 0.5 / len(rows)  # half an event, for an arm that has none
        precision = np.r_[1e-4, np.full(design.shape[1] - 1, 0.25)]
        fit = fit_logistic(
            design, events + extra, time + events + 2 * extra, precision=precision, tolerance=1e-4
        )
        return fit.coefficients[0]

    def _fit(self, wanted: list[Step], label: str) -> None:
        """Draw the coefficients and random numbers of some steps."""
        setting, rows = self.setting, self.members
        generators = streams(setting.seed, len(setting.values), "onward", setting.redraw, label, self.name)
        pooled = self._pooled() if any(step.kind == Kind.EVENT for step in wanted) else None
        lengths, priors = _lengths(setting.follow_up), {}
        for step in wanted:
            centre = None
            if step.kind == Kind.EVENT and pooled is not None:
                centre = np.r_[pooled[0] + np.log(lengths[step.visit]), pooled[1:]]
            priors[step] = self.columns.prior(step, centre)
            self.coefficients[step] = np.zeros((len(generators), self.columns.width), np.float32)
        for block in self._blocks(len(rows)):
            drawn = draw_coefficients(self._models(priors, block), generators[block], setting.memory)
            for (step, prior), coefficients in zip(priors.items(), drawn, strict=True):
                self.coefficients[step][block, list(prior)] = coefficients
        ends = np.cumsum([step.hidden.sum() for step in wanted])
        uniforms = np.array([generator.random(ends[-1], np.float32) for generator in generators])
        self.uniforms |= zip(wanted, np.split(uniforms, ends[:-1], axis=1), strict=True)

    def _models(self, priors: dict[Step, dict[int, tuple[float, float]]], block: slice) -> Iterator[Model]:
        """The model of each step that has a prior, in the order of time."""
        rows = self.members
        history, values = Histories(*self._start(block, rows, drawing=False)), {}
        for step in self.steps:
            values[step] = (
                step.values[block].take(rows, axis=1) if step.values.ndim == 2 else step.values[rows]
            )
            asked = True if step.given is None else values[step.given]
            if prior := priors.get(step):
                trials = np.atleast_2d(step.weights[rows] * asked)
                known = np.flatnonzero(trials.any(axis=0))
                patients, trials = history.rows.take(known, axis=1), trials.take(known, axis=1)
                data = counted(
                    history.table[list(prior)], patients, trials * values[step].take(known, axis=-1), trials
                )
                yield Model(data, np.array(list(prior.values())).T)
            history.add(step, values[step], asked)

    def walk(self, walk: Walk, shift: Shift, results: bool) -> None:
        """Write this group's draws into `walk`. The first walk is the one with no delta."""
        if self._first is not None and not shift.sequential:  # no step predicts another way than it did then
            for step, block, who, thresholds in self._first:
                _write(walk, step, block, who, thresholds, _delta(step, shift)[who])
            return
        kept: list[_Drawn] = []
        self._first = kept if self._first is None else self._first
        hidden = [step for step in self.steps if step.hidden.any()]
        hold = self.setting.hold and not self.coefficients  # the first walk fixes the random numbers
        for label in ("events", "results")[: 1 + results]:
            wanted = [step for step in hidden if (step.kind == Kind.RESULT) == (label == "results")]
            if wanted and wanted[0] not in self.coefficients:
                self._fit(wanted, label)
                if label == "results" and not self.setting.redraw:
                    self._match_given(wanted)
        if not (active := [step for step in hidden if results or step.kind != Kind.RESULT]):
            return
        rows, follow_up = self.drawn, self.setting.follow_up
        for block in self._blocks(len(rows)):
            history, values = History(*self._start(block, rows, drawing=True)), {}
            ill, called = np.zeros((2, *history.table[:, 0].shape), bool)
            for step in self.steps:
                source = (
                    walk.values[block, :, step.visit, step.slot] if step.kind == Kind.RESULT else step.values
                )
                values[step] = np.broadcast_to(source[..., rows], history.table[:, 0].shape).copy()
                asked = True if step.given is None else values[step.given]
                if step in active:
                    among = np.flatnonzero(step.hidden[rows])
                    log_odds = predict(history.table, self.coefficients[step][block]).take(among, axis=1)
                    who, visit = rows[among], step.visit
                    if step.kind == Kind.EVENT:
                        log_odds += np.log1p(-step.weights[who]).astype(np.float32)
                    if hold and step.kind == Kind.RESULT:
                        self._match(step, block, values[step][:, among], log_odds, ~called[:, among])
                    thresholds = draw_thresholds(log_odds, self.uniforms[step][block])
                    if step.given is not None:
                        thresholds[~values[step.given][:, among]] = np.inf
                    delta = _delta(step, shift)[who]
                    values[step][:, among] = thresholds < (delta if shift.sequential else 0)
                    if step.kind == Kind.EVENT:
                        waiting = walk.interval[block, who] > visit
                        walk.expected[block] += (expit(log_odds) * waiting) @ follow_up.noticed[who, visit]
                    _write(walk, step, block, who, thresholds, delta)
                    if step.kind in (Kind.EVENT, Kind.SAMPLE):
                        kept.append((step, block, who, thresholds))
                history.add(step, values[step], asked)
                if hold and step.kind == Kind.RESULT:
                    ill, called = values[step], called & step.hidden[rows]
                elif hold and step.kind == Kind.TAKEN:
                    called |= ill & values[step]

    def _match(
        self, step: Step, block: slice, given: np.ndarray, log_odds: np.ndarray, where: np.ndarray | bool
    ) -> None:
        """Narrow the random numbers to those with which `log_odds` draw the `given` results."""
        self.uniforms[step] = self.uniforms[step].astype(float, copy=False)
        free = self.uniforms[step][block]
        self.uniforms[step][block] = np.where(where, uniforms_that_gave(given, log_odds, free), free)

    def _match_given(self, steps: list[Step]) -> None:
        """Make these models draw the results that the imputer gave."""
        rows = self.drawn
        for block in self._blocks(len(rows)):
            history = History(*self._start(block, rows, drawing=True))
            for step in (step for step in self.steps if step.kind == Kind.RESULT):
                given = step.values[block][:, rows]
                if step in steps:
                    among = np.flatnonzero(step.hidden[rows])
                    log_odds = predict(history.table, self.coefficients[step][block]).take(among, axis=1)
                    asked = True if step.given is None else step.given.values[block][:, rows[among]]
                    self._match(step, block, given[:, among], log_odds, asked)
                history.add(step, given, True)


def _write(
    walk: Walk, step: Step, block: slice, who: np.ndarray, thresholds: np.ndarray, delta: np.ndarray
) -> None:
    yes, visit = thresholds < delta, step.visit
    if step.kind == Kind.EVENT:
        copies, among = yes.nonzero()
        np.minimum.at(walk.interval[block], (copies, who[among]), visit)
    elif step.kind == Kind.SAMPLE:
        walk.callbacks[block, who, visit, step.slot] = np.where(np.isinf(thresholds), MISSING, yes)
    elif step.kind == Kind.RESULT:
        walk.values[block, who, visit, step.slot] = yes
        if not step.slot:
            walk.thresholds[block, who, visit] = thresholds - delta


def _sample_steps(samples: Samples, visit: int, first: int, own: np.ndarray) -> Iterator[Step]:
    """Whether each further sample of a visit was taken, and its result. `first` numbers the first slot."""
    taken = None
    for slot in np.flatnonzero((samples.results[:, visit] >= 0).any(axis=0)).tolist():
        results, hidden = samples.results[:, visit, slot], samples.hidden[:, visit, slot] & own
        taken = Step(
            Kind.TAKEN, visit, first + slot, results >= 0, samples.known[:, visit, slot], hidden, taken
        )
        yield taken
        yield Step(Kind.SAMPLE, visit, first + slot, results == POSITIVE, results >= 0, hidden, taken)


def _delta(step: Step, shift: Shift) -> np.ndarray:
    """(patients,): a delta moves results, samples' results and events, but not smears, grades or who is sampled."""
    if step.kind == Kind.EVENT:
        return shift.events[:, step.visit]
    if step.kind == Kind.SAMPLE:
        return shift.results[:, min(step.visit + 1, shift.results.shape[1] - 1)]
    return np.where(step.kind == Kind.RESULT and not step.slot, shift.results[:, step.visit], 0)


def _lengths(follow_up: FollowUp) -> np.ndarray:
    """(visits,): each interval's length, where the mean is 1."""
    lengths = np.maximum(follow_up.trial.visits - follow_up.starts, 0)
    return np.maximum(lengths / lengths.mean(), 0.05) if lengths.any() else np.ones(len(lengths))
