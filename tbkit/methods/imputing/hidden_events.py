"""The kind and time of each imputed event, and what a result says about those events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tbkit.core.errors import counted, joined
from tbkit.core.imputed import Imputed
from tbkit.core.trial import DIED, POSITIVE, Trial
from tbkit.methods.imputing.follow_up import FollowUp

_SLIGHT = 0.005  # of an arm's patients


def untraced(follow_up: FollowUp, expected: np.ndarray) -> np.ndarray:
    """(imputations, 2): the share of the lost patients' other events, and of their deaths, that nobody traced.

    The events that were traced are part of the `expected` ones, and must not be imputed a second time.
    """
    fatal, traced = follow_up.fatal[follow_up.trial.ends.event], follow_up.lost & follow_up.ended
    found = np.bincount(fatal[traced], minlength=2)
    mix = np.bincount(fatal[follow_up.events.any(axis=1)], minlength=2)
    drawn = np.maximum(expected[:, None] * mix / mix.sum(), 1e-9)
    others = (follow_up.noticed.any(axis=1) & ~follow_up.ended).sum()
    return np.clip(1 + found / max(others, 1) - found / drawn, 0, 1)


def name_events(
    follow_up: FollowUp, cultures: np.ndarray, interval: np.ndarray, expected: np.ndarray, luck: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each drawn event's interval, time and kind, (imputations, patients). `luck` is two uniforms for each.

    The kind and time are those of an observed event, as like it as any in interval, last result and arm.
    """
    trial, starts = follow_up.trial, follow_up.starts
    visits, ends = trial.visits, trial.ends
    donors, when = np.nonzero(follow_up.events)
    ill = trial.cultures[donors, np.maximum(when - 1, 0)] == POSITIVE
    lengths = visits - starts
    progress = np.clip((ends.time[donors] - starts[when]) / np.maximum(lengths[when], 1e-9), 0, 1)

    copy, patient = np.nonzero(interval < len(visits))
    visit = interval[copy, patient]
    positive = cultures[copy, patient, np.maximum(visit - 1, 0)] == POSITIVE
    # The pools of donors, by the interval, last result and arm of the event that they serve.
    own_visit, own_result, arm, _ = np.ogrid[: len(visits), :2, : len(trial.arms), :1]
    distance = 4 * abs(when - own_visit) + 2 * (ill != own_result) + (trial.arm[donors] != arm)
    sizes = (distance == distance.min(axis=-1, keepdims=True)).sum(axis=-1)
    pool = visit, positive.astype(int), trial.arm[patient]
    place = (luck[copy, 0, patient].astype(float) * sizes[pool]).astype(int)
    chosen = np.argsort(distance, axis=-1, kind="stable")[*pool, place]
    time, kind = starts[visit] + progress[chosen] * lengths[visit], ends.event[donors[chosen]]
    until = np.maximum(follow_up.until[patient], starts[visit])
    time = np.where(time > until, time, (until + visits[visit]) / 2)

    share = untraced(follow_up, expected)[copy, follow_up.fatal[kind].astype(int)]
    known = follow_up.lost[patient] & (luck[copy, 1, patient] >= share)
    interval, times, kinds = interval.copy(), np.full(interval.shape, np.inf), np.full(interval.shape, -1)
    interval[copy[known], patient[known]] = len(visits)
    times[copy, patient], kinds[copy, patient] = np.where(known, np.inf, time), np.where(known, -1, kind)
    return interval, times, kinds


def event_counts(imputed: Imputed, follow_up: FollowUp) -> pd.DataFrame:
    """By arm: the events seen, the patients in whom one may be hidden, and the mean number imputed."""
    trial = imputed.trial
    drawn = ((imputed.cultures[:, :, -1] == DIED) & ~follow_up.ended).mean(axis=0)
    columns = {"observed": follow_up.ended, "unfollowed": follow_up.hidden.any(axis=1), "imputed": drawn}
    table = pd.DataFrame(columns).groupby(trial.arm).sum()
    return table.set_axis(pd.Index(trial.arms, name="arm")).reset_index()


def _unseen(follow_up: FollowUp) -> np.ndarray:
    """(patients, visits): the chance of an unrecorded event in each interval, at the crude rates of the arm."""
    trial = follow_up.trial
    members = np.eye(len(trial.arms))[trial.arm]
    hazard = members.T @ follow_up.events / np.maximum(members.T @ follow_up.exposure, 1)
    return follow_up.hidden * (1 - follow_up.exposure) * np.minimum(hazard, 1)[trial.arm]


def _sizes(trial: Trial, excess: np.ndarray) -> str:
    """Each arm's percentage, from each patient's chance of an event too many. "" if all are slight."""
    shares = np.bincount(trial.arm, excess) / np.bincount(trial.arm)
    if shares.max() < _SLIGHT:
        return ""
    return joined(f"{100 * share:.1f} in '{arm}'" for arm, share in zip(trial.arms, shares, strict=True))


def undated_losses(follow_up: FollowUp, until: float = np.inf) -> list[str]:
    """A warning if it matters, by `until`, that a loss without a date is put at the last contact.

    Had the patient been followed half-way to the next visit, half of that interval's events would count twice.
    """
    trial, hidden = follow_up.trial, follow_up.hidden
    first = hidden & (np.cumsum(hidden, axis=1) == 1) & (trial.visits <= until)
    first &= (follow_up.lost & ~np.isfinite(trial.ends.time))[:, None]
    if not (sizes := _sizes(trial, (_unseen(follow_up) * first).sum(axis=1) / 2)):
        return []
    return [
        f"The loss of {counted(int(first.sum()), 'patient')} has no date, and counts from the last contact. If a death "
        "or composite event would still have been recorded half-way to the next visit, the percentage of patients "
        f"with one is too high by about {sizes}. To avoid that, date each loss in `data.events`."
    ]


def _if_all_traced(imputed: Imputed, follow_up: FollowUp) -> list[str]:
    """A warning if the data show tracing, and it would matter had that found every event of the lost."""
    drawn = (imputed.cultures[:, :, -1] == DIED).mean(axis=0) * (follow_up.lost & ~follow_up.ended)
    if not (follow_up.lost & follow_up.ended).any() or not (sizes := _sizes(imputed.trial, drawn)):
        return []
    return [
        "The data record a death or composite event after a loss, but cannot show whether every such event was "
        f"traced. If all were, the percentage of patients with one is too high by {sizes}."
    ]


def left_out(trial: Trial, method: str, consequence: str, until: float = np.inf) -> list[str]:
    """A warning, for a `method` in which nobody lost has an event, with how many they would have had by `until`."""
    follow_up, upto = FollowUp(trial), trial.visits <= until
    if not follow_up.hides_events_by(until):
        return []
    expected = np.bincount(trial.arm, 1 - np.prod(1 - _unseen(follow_up) * upto, axis=1))
    sizes = joined(
        f"{count:.1f} in '{arm}' ({100 * count / size:.1f}% of its patients)"
        for arm, count, size in zip(trial.arms, expected, np.bincount(trial.arm), strict=True)
    )
    return [
        f"`{method}` allows for no death or composite event among the "
        f"{counted(int(follow_up.hidden[:, upto].any(axis=1).sum()), 'patient')} no longer followed. At the rates "
        f"of those who were, they would have had about {sizes}. {consequence}"
    ]


def describe(imputed: Imputed, follow_up: FollowUp, filled: Sequence[str]) -> Imputed:
    """Add what was imputed besides the scheduled results to the assumption, the notes and the diagnostics."""
    trial, assumption, notes, tables = imputed.trial, imputed.assumption, [], {}
    warnings: list[str] = []
    if follow_up.hides_events:
        warnings = undated_losses(follow_up) + _if_all_traced(imputed, follow_up)
        fatal = follow_up.fatal[trial.ends.event[follow_up.ended]]
        what = (
            "deaths" if fatal.all() else "deaths and composite events" if fatal.any() else "composite events"
        )
        tables["events"] = counts = event_counts(imputed, follow_up)
        assumption += (
            f" Those who were no longer followed had {what} as often as others with the same history."
        )
        notes.append(
            f"{what.capitalize()} are imputed, interval by interval, for the "
            f"{counted(int(counts['unfollowed'].sum()), 'patient')} no longer followed, from logistic models of the "
            "earlier results and covariates of those who were."
        )
        if traced := int((follow_up.lost & follow_up.ended).sum()):
            notes.append(
                f"An event was traced after the loss of {counted(traced, 'patient')}. So only as many are imputed "
                "as the lost are expected to have had beyond those."
            )
    if imputed.callbacks is not None:
        notes.append(
            f"Further {trial.words.results} that would have followed a visit, such as one to confirm a "
            f"{trial.words.positive}, are imputed for those no longer followed."
        )
    if notes and filled:
        notes.append(
            f"Those models take the middle value where {joined(list(map(repr, filled)))} is missing."
        )
    return replace(
        imputed,
        assumption=assumption,
        notes=(*imputed.notes, *notes),
        warnings=(*imputed.warnings, *warnings),
        diagnostics={**imputed.diagnostics, **tables},
    )
