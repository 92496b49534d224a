"""What follows a patient's last contact, drawn forwards in time: results, further samples, deaths and events.

Each step has a logistic model of the history so far, fitted to the patients who were still followed. The
coefficients and random numbers are kept, so a delta walks the same way again and changes only what it tips.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from tbkit.core.design import covariate_design, covariate_values
from tbkit.core.imputed import Imputed, Shift
from tbkit.core.streams import streams
from tbkit.core.trial import DIED, MISSING, POSITIVE, Trial
from tbkit.methods.imputing.diagnostics import shares
from tbkit.methods.imputing.follow_up import FollowUp
from tbkit.methods.imputing.hidden_events import describe, name_events
from tbkit.methods.imputing.walk import Group, Setting, Walk
from tbkit.numerics.coefficient_draws import Memory


def with_events(
    imputed: Imputed,
    *,
    seed: int,
    covariates: Sequence[str] = (),
    by_arm: bool = True,
    before: int | None = None,
    follows: np.ndarray | None = None,
    redraw: bool = False,
    memory: Memory | None = None,
) -> Imputed:
    """Add the deaths, composite events and further samples that losses hide, and allow sequential deltas.

    `imputed` has `thresholds`, and results drawn as if no such event happened. They are kept up to each imputed
    event, unless `redraw`, or up to a sample that follows a positive. The other arguments are those of `Onward`.
    """
    follow_up = FollowUp(imputed.trial)
    hold = not redraw and follow_up.calls_back and bool(follow_up.tail.any())
    if hold:
        note = (
            f"The model does not read the sample that follows a {imputed.trial.words.positive}. So the final missing "
            "results after such a sample are drawn from logistic models of the whole history, which do."
        )
        imputed = replace(imputed, notes=(*imputed.notes, note))
    values = (imputed.cultures == POSITIVE)[..., None]
    onward = Onward(
        follow_up,
        values,
        imputed.covariates,
        seed,
        covariates,
        by_arm,
        before,
        follows,
        redraw=redraw or hold,
        hold=hold,
        memory=memory,
    )
    if redraw or hold:
        drawn = onward.plain.thresholds
        imputed = replace(
            imputed, thresholds=np.where(np.isnan(drawn), cast(np.ndarray, imputed.thresholds), drawn)
        )
    return onward.join(imputed)


class Onward:
    """The models of each arm, or of everyone unless `by_arm`, and the draws from them.

    Args:
        values: (imputations, patients, visits, slots) bool: completed results, then any grades and smears.
        imputed_covariates: as `Imputed.covariates`.
        before: how many earlier visits predict a step; None for all.
        follows: (patients,) the arm whose models each patient's draws come from, if not their own.
        measured: (patients, visits, slots): which of `values` were observed.
        grades: how many slots after the first are grades, each asked only if the slot before is a yes.
        redraw: draw the final missing results anew. Otherwise they stay as given, until a delta moves them.
        hold: with `redraw`, keep them as given up to a further sample that follows a positive.
        memory: the coefficients that other imputations of this trial have drawn, which may serve again.
    """

    def __init__(
        self,
        follow_up: FollowUp,
        values: np.ndarray,
        imputed_covariates: Mapping[str, np.ndarray],
        seed: int,
        covariates: Sequence[str],
        by_arm: bool,
        before: int | None,
        follows: np.ndarray | None = None,
        *,
        measured: np.ndarray | None = None,
        grades: int = 0,
        redraw: bool = False,
        hold: bool = False,
        memory: Memory | None = None,
    ) -> None:
        trial = follow_up.trial
        self.trial, self.follow_up, self.values, self.seed, self.redraw = (
            trial,
            follow_up,
            values,
            seed,
            redraw,
        )
        measured = (trial.cultures >= 0)[:, :, None] if measured is None else measured
        follows = trial.arm if follows is None else follows
        design, self.filled = _covariates(trial, covariates, imputed_covariates, not by_arm, follows)
        setting = Setting(
            follow_up, values, design, seed, before, follows, measured, grades, redraw, hold, memory
        )
        arms = [[arm] for arm in range(len(trial.arms))] if by_arm else [list(range(len(trial.arms)))]
        self.groups = [Group(setting, members) for members in arms]

    @cached_property
    def plain(self) -> Walk:
        """The walk with no delta."""
        none = np.zeros(self.trial.cultures.shape, np.float32)
        return self._walk(self.values, Shift(none, none, False), self.redraw)

    def _walk(self, values: np.ndarray, shift: Shift, results: bool) -> Walk:
        """Draw the hidden steps, and with `results` the final missing results too."""
        count, patients, visits, _ = values.shape
        slots = sum(samples.results.shape[2] for samples in self.follow_up.samples)
        walk = Walk(
            values.copy() if results else values,
            np.full(values.shape[:3], np.nan, np.float32) if results else np.zeros(0, np.float32),
            np.full((count, patients, visits, slots), MISSING, np.int8),
            np.full((count, patients), visits),
            np.zeros(count),
        )
        for group in self.groups:
            group.walk(walk, shift, results)
        return walk

    def join(self, imputed: Imputed) -> Imputed:
        """`imputed` with the events and samples of the plain walk, and the words that say so."""
        assert imputed.thresholds is not None
        self.thresholds = imputed.thresholds
        joined = self._filled(replace(imputed, onward=self), self.thresholds, self.plain)
        joined = replace(
            joined, diagnostics={**joined.diagnostics, "shares": shares(self.trial, joined.cultures)}
        )
        return describe(joined, self.follow_up, self.filled)

    def shifted(self, imputed: Imputed, shift: Shift) -> Imputed:
        """`imputed` under deltas that are counted from the imputations as they were first drawn."""
        thresholds, values = self.thresholds - shift.results, self.plain.values
        if shift.sequential:
            values = values.copy()
            values[..., 0] = np.where(self.trial.missing, thresholds < 0, values[..., 0])
        walk = self._walk(values, shift, shift.sequential)
        if shift.sequential:
            thresholds = np.where(np.isnan(walk.thresholds), thresholds, walk.thresholds)
        return self._filled(imputed, thresholds, walk)

    def _filled(self, imputed: Imputed, thresholds: np.ndarray, walk: Walk) -> Imputed:
        trial = self.trial
        cultures = ((thresholds < 0) & trial.missing) + trial.cultures * ~trial.missing
        changes: dict = {}
        if self.follow_up.hides_events:
            interval, times, kinds = name_events(
                self.follow_up, cultures, walk.interval, self.plain.expected, self._luck
            )
            ended = (interval < len(trial.visits)).nonzero()
            after = np.arange(len(trial.visits)) >= interval[ended][:, None]
            cultures[ended] = np.where(after, DIED, cultures[ended])
            changes |= {"event_times": times, "event_kinds": kinds}
        if self.follow_up.hides_samples:
            callbacks = np.where((cultures >= 0)[..., None], walk.callbacks, np.int8(MISSING))
            changes |= {
                "callbacks": callbacks,
                "callbacks_in_window": self.follow_up.samples[0].results.shape[2],
            }
        return replace(imputed, cultures=cultures, thresholds=thresholds, **changes)

    @cached_property
    def _luck(self) -> np.ndarray:
        generators = streams(self.seed, len(self.values), "kinds of event")
        return np.array([generator.random((2, len(self.trial)), np.float32) for generator in generators])


def _covariates(
    trial: Trial, names: Sequence[str], imputed: Mapping[str, np.ndarray], with_arm: bool, follows: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """(2, imputations or 1, columns, patients), to fit and to draw with, and those filled by their median."""
    values = {name: covariate_values(trial.patients[name])[0] for name in dict.fromkeys(names)}
    values = {
        name: column for name, column in values.items() if len(np.unique(column[~np.isnan(column)])) > 1
    }
    filled = {
        name: np.nan_to_num(column, nan=np.nanquantile(column, 0.5, method="lower"))[None]
        for name, column in values.items()
        if name not in imputed and np.isnan(column).any()
    }
    design = covariate_design(trial, list(values), imputed={**filled, **imputed}).values
    design = (design if design.ndim == 3 else design[None]).swapaxes(1, 2)
    scales = np.array([np.ptp(column) if len(np.unique(column)) == 2 else 2 for column in design[0]])
    design = design / scales.reshape(-1, 1)
    both = []
    for arm in (trial.arm, follows):
        arms = arm == np.arange(1, len(trial.arms) if with_arm else 1)[:, None]
        both.append(np.concatenate([design, np.broadcast_to(arms, (len(design), *arms.shape))], axis=1))
    return np.array(both, np.float32), list(filled)
