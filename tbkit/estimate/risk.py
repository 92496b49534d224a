"""Risks of an unfavourable outcome and their contrasts, pooled over imputations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tbkit.core.errors import AnalysisError, InputError, counted
from tbkit.core.outcomes import Outcomes
from tbkit.core.results import Result, usable
from tbkit.core.trial import MISSING
from tbkit.endpoints.recurrence import refuse_efficacy
from tbkit.estimate.contrasts import FEW_EVENTS, check_reporting, contrasts, risk_row
from tbkit.estimate.options import SCORE_INTERVALS, Interval, Link, Summary, Ties, check_options
from tbkit.estimate.pooling import Row, pooled_result
from tbkit.estimate.risk_models import Comparison, adjusted_risks, crude_risks
from tbkit.estimate.risk_over_time import compare_curves
from tbkit.estimate.strata import Strata, common_odds_ratio, make_strata, mantel_haenszel


def risk_difference(
    outcomes: Outcomes,
    *,
    adjust: Sequence[str] = (),
    stratify: Sequence[str] = (),
    summary: Summary = "proportion",
    margin: float | None = None,
    confidence: float = 0.95,
    interval: Interval = "auto",
    link: Link = "logit",
    ties: Ties = "efron",
    wanted_mc_error: float | None = None,
) -> Result:
    """Each arm's risk, and its difference, ratio and odds ratio against the reference arm.

    With `adjust`, risks are standardised from a binomial model. With `stratify`, contrasts take the weights
    of Cochran, Mantel and Haenszel. With `summary="kaplan_meier"`, a risk is one minus the curve, and the
    log-rank test and a Cox model are added. With `margin`, an arm is non-inferior when the upper limit of its
    risk difference is below the margin. Imputations are pooled by Rubin's rules.

    The interval "auto" is Wald's where each arm has 30 events and 30 patients without one. It passes smoothly
    into Miettinen and Nurminen's, which it is from 15 down.

    >>> import tbkit as tb
    >>> trial = tb.Trial.from_records({"control": ["--"] * 8 + ["++"] * 2, "new": ["--"] * 7 + ["++"] * 3})
    >>> outcomes = tb.endpoints.Unfavourable().derive(tb.impute.observed(trial))
    >>> row = risk_difference(outcomes, margin=0.06).row("risk_difference")
    >>> print(f"{row.estimate:.3f} (SE {row.se:.3f}): {row.verdict}")
    0.100 (SE 0.192): non-inferiority not shown
    """
    check_reporting(confidence, margin)
    check_options(adjust, stratify, summary, interval, link, ties)
    refuse_efficacy(outcomes.trial)
    if outcomes.time is not None:
        raise InputError("These outcomes are times to conversion. Use `tbkit.estimate.survival`.")
    trial = outcomes.trial
    strata = make_strata(trial, stratify if len(trial.arms) > 1 else ())
    if summary == "kaplan_meier":
        found = compare_curves(outcomes, adjust, strata, ties, confidence)
        # Those whom a proportion leaves out are censored.
        outcomes = replace(
            outcomes, notes=tuple(note for note in outcomes.notes if not note.startswith("Left out because"))
        )
    else:
        found = _compare_shares(outcomes, adjust, strata, link, confidence)
    warnings = list(found.warnings)
    if len(stratify) and len(trial.arms) == 1:
        warnings.append(
            "`stratify` acts on comparisons of arms, so in a single cohort it changes no estimate."
        )

    rows = []
    for name, row, size, events in zip(trial.arms, found.own, found.sizes, found.events, strict=True):
        rows.append(row | {"measure": "risk", "arm": name, "n": round(size), "events": events})
        if row["estimate"] in (0, 1):
            warnings.append(
                f"The risk in arm '{name}' is exactly {row['estimate']:.0f}, so its standard error of 0 "
                "means nothing. Read its interval."
            )
        if not events and (unseen := _imputed_at_the_end(outcomes, name)) > size / 10:
            warnings.append(
                f"No imputation gives an event to any of the {counted(unseen, 'patient')} of arm '{name}' with no "
                "final result. The intervals then count them as known, and may be too narrow. Compare `ipw`."
            )
        if size == 1:
            warnings.append(f"Arm '{name}' has a single patient, so large-sample intervals do not hold.")
    for index, (name, pair) in enumerate(zip(trial.arms[1:], found.pairs, strict=True), 1):
        compared = contrasts(pair, 1, confidence=confidence, margin=margin, interval=interval)
        shared = {"arm": name, "n": round(found.sizes[0]) + round(found.sizes[index])}
        rows += [
            shared | row | {"measure": key} for key, row in (compared | found.further[index - 1]).items()
        ]
        warnings += _doubts(compared["risk_difference"], margin, name)
        if error := compared["risk_difference"].get("mc_error_upper"):
            found.notes.append(
                f"The upper limit for '{name}' has a Monte Carlo error of {100 * error:.2g} percentage points."
            )
    if doubted := [(row["arm"], *row["sound_limits"]) for row in rows if "sound_limits" in row]:
        found.diagnostics["score_limits"] = pd.DataFrame(doubted, columns=["arm", "lower", "upper"])
    if len(outcomes.event) > 1 and trial.missing.any():
        rows = [_with_least_error(row, len(outcomes.event), found.sizes.min()) for row in rows]
    return pooled_result(
        outcomes,
        [{"time": outcomes.visit} | row for row in rows] + found.terms,
        confidence=confidence,
        margin=margin,
        wanted_mc_error=wanted_mc_error,
        notes=[*found.notes, *_interval_note(rows, interval)],
        warnings=warnings,
        diagnostics=found.diagnostics,
    )


def _compare_shares(
    outcomes: Outcomes, adjust: Sequence[str], strata: Strata, link: Link, confidence: float
) -> Comparison:
    trial = outcomes.trial
    events, sizes = strata.totals(trial, outcomes.event == 1), strata.totals(trial, outcomes.event != MISSING)
    for name, size in zip(trial.arms, sizes.sum(axis=1).min(axis=0), strict=True):
        if size == 0:
            raise AnalysisError(f"No patient in arm '{name}' has a known outcome.")
    risks = crude_risks(events.sum(axis=1), sizes.sum(axis=1))
    found = Comparison(events.sum(axis=1).mean(axis=0), sizes.sum(axis=1).mean(axis=0))
    if len(adjust):
        risks = adjusted_risks(outcomes, adjust, link, risks, found, confidence)
    found.own += [risk_row(risks, index, confidence) for index in range(len(trial.arms))]
    if np.ptp(risks.sizes, axis=0).any():
        found.notes.append("Who is assessable differs between imputations, so n is the rounded mean.")
    how = "they take Cochran-Mantel-Haenszel weights, with Sato's variance for the difference"
    strata.describe(found, trial, events, sizes, how)
    for index in range(1, len(trial.arms)):
        pair, further = risks.of([0, index]), {}
        if strata.columns:
            counts = events[:, :, [0, index]], sizes[:, :, [0, index]]
            pair = mantel_haenszel(*counts)
            further["odds_ratio"] = common_odds_ratio(*counts, pair.complete_df, confidence)
        found.pairs.append(pair)
        found.further.append(further)
    return found


def _imputed_at_the_end(outcomes: Outcomes, arm: str) -> int:
    """How many of an arm's patients lack the result at the endpoint's visit. With one imputation, 0."""
    trial = outcomes.trial
    last = -1 if outcomes.visit is None else np.abs(trial.visits - outcomes.visit).argmin()
    return int(trial.missing[trial.arm == trial.arms.index(arm), last].sum()) * (len(outcomes.event) > 1)


def _with_least_error(row: Row, imputations: int, size: float) -> Row:
    """Imputations can agree by chance. Then the error is that of one outcome differing in one of them."""
    if row["measure"] in ("risk", "risk_difference") and row.get("mc_error") == 0:
        return row | {"mc_error": 1 / (imputations * size)}
    return row


def _interval_note(rows: list[Row], interval: Interval) -> list[str]:
    differences = [row for row in rows if row["measure"] == "risk_difference"]
    if any(row["note"] == FEW_EVENTS for row in differences):
        return [
            "Risk differences have Wald intervals, which give way to score intervals where the data are few."
        ]
    return [f"Risk differences have {SCORE_INTERVALS.get(interval, 'Wald')} intervals."] * bool(differences)


def _reaches_further(row: Row) -> bool:
    """Whether the score interval passes one of Wald's limits by over a tenth of the distance to it."""
    lower, upper = row["sound_limits"]
    return max(row["lower"] - lower, upper - row["upper"]) > (row["upper"] - row["lower"]) / 20


def _doubts(row: Row, margin: float | None, arm: str) -> list[str]:
    """What could change the conclusion from a risk difference."""
    doubts = []
    if "sound_limits" in row and (not usable(row) or _reaches_further(row)):
        lower, upper = (f"{100 * limit:.1f}".replace("-", "−") for limit in row["sound_limits"])
        fault = "collapses to a point" if row["lower"] == row["upper"] else "can be too narrow"
        doubts.append(
            f"Wald's interval for '{arm}' {fault} with so few events. With `interval: auto` it is {lower} to "
            f"{upper} percentage points{', and non-inferiority needs both intervals' * (margin is not None)}."
        )
    return doubts
