"""Endpoints that are favourable or unfavourable."""

from abc import abstractmethod
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np

from tbkit.core.errors import InputError, counted, listing
from tbkit.core.events import TOLERANCE, Ends, Strategy
from tbkit.core.imputed import Imputed
from tbkit.core.outcomes import Outcomes
from tbkit.core.strategies import strategy_notes
from tbkit.core.trial import DIED, MISSING, NEGATIVE, NOT_DUE, POSITIVE, Trial
from tbkit.endpoints.base import (
    Endpoint,
    as_seen,
    by_visit,
    extremes,
    merging_warning,
    require_strategies,
    sequences,
)

NOT_YET_DUE = "not yet due"
_ENOUGH_TO_DOUBT = 30  # known outcomes


def require_visit(trial: Trial, time: float) -> None:
    if not np.isclose(trial.visits, time, rtol=1e-9, atol=1e-9).any():
        raise InputError(
            f"The endpoint's visit {time:g} is not a scheduled visit. "
            f"Choose from: {listing((f'{visit:g}' for visit in trial.visits), most=40)}."
        )


class BinaryEndpoint(Endpoint):
    """Death and composite events are unfavourable. A patient whose outcome is not yet due is left out, and counted."""

    def not_due(self, trial: Trial) -> np.ndarray:
        """(patients,): true where the last visit that the rule reads is still to come, even for one who has died."""
        return ~trial.due[:, self.reads(trial)][:, -1]

    def not_assessable(self, trial: Trial) -> np.ndarray:
        """(patients,): true where an event that is not assessable comes by the last visit that the rule reads."""
        return self._ended_by(trial, trial.ends, Strategy.NOT_ASSESSABLE)

    def _ended_by(self, trial: Trial, ends: Ends, strategy: Strategy) -> np.ndarray:
        return (ends.strategy == strategy) & (ends.time <= self.read_at(trial) + TOLERANCE)

    def _left_out(self, trial: Trial, event: np.ndarray, fate: str = "Left out") -> tuple[str, ...]:
        """A note for each reason why patients have no outcome."""
        waiting, absent = self.not_due(trial), event == MISSING
        barred = self.not_assessable(trial) & ~waiting
        notes = []
        for why, who in [
            ("the outcome is not yet due", waiting),
            ("an event makes them not assessable", barred),
            ("gaps leave the outcome unknown", ~waiting & ~barred),
        ]:
            counts = (absent & who).sum(axis=1)
            if most := int(counts.max()):
                varies = counts.min() < most
                notes.append(
                    f"{fate} because {why}: {f'{counts.min():,} to ' * int(varies)}{counted(most, 'patient')} "
                    f"of {len(trial):,}{', by imputation' * int(varies)}."
                )
        return tuple(notes)


class _FromResults(BinaryEndpoint):
    """The endpoints that merge a visit's samples, and give no time to an unfavourable outcome."""

    @abstractmethod
    def _apply(self, imputed: Imputed, apart: bool = False) -> np.ndarray:
        """(imputations, patients) from the results that are there; MISSING where the rule has no answer."""

    @abstractmethod
    def _determined(self, imputed: Imputed) -> np.ndarray:
        """As `_apply`, but MISSING wherever the gaps could change the answer."""

    def undetermined(self, trial: Trial) -> np.ndarray:
        self.check(trial)
        unknown = self._determined(as_seen(trial))[0] == MISSING
        return unknown & ~self.not_due(trial) & ~self.not_assessable(trial)

    def derive(self, imputed: Imputed) -> Outcomes:
        trial, ends = imputed.trial, imputed.ends
        self.check(trial)
        require_strategies(trial)
        event = (self._apply if imputed.gaps == "skip" else self._determined)(imputed).astype(np.int8)
        if (barred := self.not_assessable(trial)).any():  # unless the outcome was settled before the event
            reopened = np.where(imputed.cultures == NOT_DUE, np.int8(MISSING), imputed.cultures)
            event[:, barred] = self._determined(replace(imputed, cultures=reopened))[:, barred]
        by_event = imputed.cultures[:, :, np.flatnonzero(self.reads(trial))[-1]] == DIED
        if trial.ended is not None:
            by_event |= self._ended_by(trial, ends, Strategy.COMPOSITE)
        waiting = self.not_due(trial)
        event[by_event] = 1
        event[:, waiting] = MISSING
        warnings = merging_warning(
            trial, lambda: (self._apply(imputed) != self._apply(imputed, apart=True)).any(axis=0) & ~waiting
        )
        unseen = (event[0] == 1) & (imputed.cultures[0] == MISSING).all(axis=1)
        unseen[trial.unscheduled.patient] = False
        if unseen.any():
            warnings += (
                f"Counted as never cured because they have no result at all: {counted(int(unseen.sum()), 'patient')}.",
            )
        own = (NOT_YET_DUE, "favourable results", "unfavourable results", "missing results")
        rule = np.where(event == MISSING, np.int8(3), event + np.int8(1))  # positions in `own`
        rule[by_event], rule[:, waiting] = len(own), 0
        component = rule.astype(np.int16)
        named = np.nonzero((rule > 2) & (ends.time <= self.read_at(trial) + TOLERANCE))
        component[named] = len(own) + ends.event[named]
        return Outcomes(
            imputed=imputed,
            event=event,
            visit=getattr(self, "visit", None),
            notes=(*strategy_notes(trial), *self._left_out(trial, event)),
            warnings=warnings,
            component=component,
            components=(*own, *ends.names),
            rule=rule,
            rules=("Not yet due", "The results", "The results", "No outcome", "A composite event"),
        )


class _OneVisit(_FromResults):
    def _apply(self, imputed: Imputed, apart: bool = False) -> np.ndarray:
        trial, visit = imputed.trial, np.argmax(self.reads(imputed.trial))
        result = imputed.cultures[:, :, visit].copy()
        if apart:
            last = by_visit(trial.dated.take(trial.dated.visit == visit))[0]
            result[:, last.patient] = last.result
        if (early := self._ended_by(trial, trial.ends, Strategy.WHILE_ON_TREATMENT)).any():
            for step in sequences(imputed)[0]:  # the last result before the event stands for the visit's
                result = np.where(early & ((step >= 0) | (step == DIED)), step, result)
        return np.where(result == DIED, POSITIVE, np.maximum(result, MISSING))

    def _determined(self, imputed: Imputed) -> np.ndarray:
        low, high = map(self._apply, extremes(imputed))
        return np.where(low == high, low, MISSING)


class StatusAt(_OneVisit):
    """Positive at one visit, or dead by then."""

    type: Literal["status_at"] = "status_at"
    visit: float
    """The scheduled visit whose result is the outcome."""

    def check(self, trial: Trial) -> None:
        require_visit(trial, self.visit)

    def reads(self, trial: Trial) -> np.ndarray:
        return np.isclose(trial.visits, self.visit, rtol=1e-9, atol=1e-9)

    def describe(self, trial: Trial) -> str:
        words = trial.words
        return (
            f"The outcome is unfavourable if the {words.result} at {trial.time_unit} {self.visit:g} is "
            f"'{words.positive}', or the patient has died by then."
        )


class Binary(_OneVisit):
    """The outcome column of a trial with one result per patient. Positive is failure, unless `favourable` says so."""

    type: Literal["binary"] = "binary"
    favourable: Literal["positive", "negative"] | None = None
    """Which result is the good one. Write `positive` for a column in which 1 or yes is a cure."""

    def _apply(self, imputed: Imputed, apart: bool = False) -> np.ndarray:
        result = super()._apply(imputed, apart)  # `derive` makes a death unfavourable either way
        return np.where(result >= 0, 1 - result, result) if self.favourable == "positive" else result

    def derive(self, imputed: Imputed) -> Outcomes:
        outcomes, trial = super().derive(imputed), imputed.trial
        seen = trial.cultures[trial.cultures >= 0]
        if self.favourable or len(seen) < _ENOUGH_TO_DOUBT or seen.mean() <= 0.5:
            return outcomes
        doubt = (
            f"'{trial.words.positive}' counts as the unfavourable outcome, and {seen.mean():.0%} of the known outcomes "
            "are that. If it is the good one, every contrast and verdict is reversed. Say which with "
            "`endpoint: {type: binary, favourable: positive}`, or `negative`."
        )
        return replace(outcomes, warnings=(*outcomes.warnings, doubt))

    def check(self, trial: Trial) -> None:
        if len(trial.visits) > 1:
            raise InputError(
                f"The endpoint `binary` needs one outcome per patient (`data.outcome`), but this trial has "
                f"{len(trial.visits)} visits. For the result at one of them, use `status_at`."
            )

    def describe(self, trial: Trial) -> str:
        bad = trial.words.negative if self.favourable == "positive" else trial.words.positive
        return f"Each patient has one outcome. It is unfavourable if it is '{bad}', or death."


# The rule of `Unfavourable` is a machine whose state is (standing, previous result).
_NEVER_CURED, _CURED, _RELAPSED, _FINAL = range(4)
_STATES = list(product(range(4), (None, NEGATIVE, POSITIVE)))
_UNFAVOURABLE = np.array([standing != _CURED or last == POSITIVE for standing, last in _STATES])
_IS_FINAL = np.array([standing == _FINAL for standing, _ in _STATES])


def _next_state(state: tuple[int, int | None], result: int, after_treatment: bool) -> int:
    standing, previous = state
    if standing != _FINAL and previous == result == NEGATIVE:
        standing = _CURED
    elif standing == _CURED and previous == result == POSITIVE:
        standing = _FINAL if after_treatment else _RELAPSED
    return _STATES.index((standing, result))


# Indexed by [state, result, whether the result is after treatment].
_STEP = np.array(
    [
        [[_next_state(state, result, late) for late in (False, True)] for result in (0, 1)]
        for state in _STATES
    ],
    np.int8,
)


class Unfavourable(_FromResults):
    """Treatment failure, relapse or death (Rehal 2018, sections 3.1 and 5.5).

    Two consecutive negatives cure, two consecutive positives undo the cure, and the last such pair
    decides. Never cured, or positive at the last result, is unfavourable.

    >>> import tbkit as tb
    >>> trial = tb.Trial.from_records(["--+-", "--++", "+--+"])
    >>> Unfavourable().derive(tb.impute.observed(trial)).event
    array([[0, 1, 1]], dtype=int8)
    """

    type: Literal["unfavourable"] = "unfavourable"
    treatment_end: float | None = None
    """A relapse whose second positive comes after this time is final, whatever follows it."""

    def check(self, trial: Trial) -> None:
        if len(trial.visits) < 2:
            raise InputError("The endpoint `unfavourable` needs two visits or more. For one, use `binary`.")

    def describe(self, trial: Trial) -> str:
        words = trial.words
        final = ""
        if self.treatment_end is not None:
            final = f" A relapse confirmed after {trial.time_unit} {self.treatment_end:g} is final."
        return (
            f"Two consecutive {words.negative} {words.results} cure, two consecutive {words.positive} ones "
            "undo the cure, and the last such pair decides. The outcome is unfavourable if the patient is "
            f"not cured, is {words.positive} at the last result, or dies.{final}"
        )

    def decided(self, imputed: Imputed) -> np.ndarray:
        results, times = sequences(imputed)
        state, decided = np.zeros(results.shape[1:], np.int8), super().decided(imputed)
        for result, time in zip(results, times, strict=True):
            state = self._step(state, result, self._late(time))
            decided = np.where(_IS_FINAL[state], np.minimum(decided, time), decided)
        return decided

    @staticmethod
    def _step(state: np.ndarray, result: np.ndarray, late: np.ndarray) -> np.ndarray:
        moved = _STEP.take(4 * state + 2 * (result == POSITIVE).view(np.int8) + late)
        return state + (moved - state) * (result >= 0)

    def _late(self, times: np.ndarray) -> np.ndarray:
        return (times > (np.inf if self.treatment_end is None else self.treatment_end)).astype(np.int8)

    def _apply(self, imputed: Imputed, apart: bool = False) -> np.ndarray:
        results, times = sequences(imputed, apart)
        state = np.zeros(results.shape[1:], np.int8)
        for result, late in zip(results, self._late(times), strict=True):
            state = self._step(state, result, late)
        return _UNFAVOURABLE[state] | (imputed.cultures[:, :, -1] == DIED)

    def _determined(self, imputed: Imputed) -> np.ndarray:
        # With `treatment_end` a negative can harm (it makes a relapse possible), so the two extreme
        # fillings do not bound the outcome. Follow every state that some filling reaches.
        results, times = sequences(imputed)
        reached = np.zeros((len(_STATES), *results.shape[1:]), bool)
        reached[0] = True
        for result, late in zip(results, self._late(times), strict=True):
            following = reached & (result < MISSING)
            for value, period in product((NEGATIVE, POSITIVE), np.unique(late)):
                possible = ((result == value) | (result == MISSING)) & (late == period)
                for state, target in enumerate(_STEP[:, value, period]):
                    following[target] |= reached[state] & possible
            reached = following
        bad, good = reached[_UNFAVOURABLE].any(axis=0), reached[~_UNFAVOURABLE].any(axis=0)
        return np.where(imputed.cultures[:, :, -1] == DIED, 1, np.where(bad & good, MISSING, bad))
