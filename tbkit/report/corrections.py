"""The corrections that change a number which a release reported. `tbkit report --verify` names them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tbkit.core.levels import levels
from tbkit.core.trial import DIED
from tbkit.methods.imputing.follow_up import FollowUp
from tbkit.methods.imputing.unattended import thin_visits
from tbkit.numerics.chain_rows import ENOUGH, MANY

if TYPE_CHECKING:
    from tbkit.methods.analysis import Analysis, Job

ROW = "row"  # the `column` of a reported row that is no longer computed


@dataclass(frozen=True)
class Change:
    """One cell of results.csv that is no longer as reported. A subgroup's has its parent's analysis and job."""

    analysis: "Analysis"
    job: "Job"
    measure: str
    column: str

    @property
    def method(self) -> str:
        return self.analysis.method


@dataclass(frozen=True)
class Correction:
    """A deliberate change to the numbers.

    Attributes:
        id: recorded in the manifest of every later report, so it never changes.
        sentence: what is different now and why, for the holder of an earlier report.
        explains: whether it can have made a change. Keep it narrow: it must not excuse another.
    """

    id: str
    sentence: str
    explains: Callable[[Change], bool]


# Words of the account's sentence for each rule that the release did not have.
_CDISC_RULES = (
    "days count from 1|By VISITDY|: unscheduled, by number|converted to years|MB[A-Z]+ marks|stopped only treatment|"
    "Only observed records|FL chooses|Deaths are from"
)
_LISTING_RULES = "header of two rows|holds for all their rows|so they are not visits|read without their unit"


def _read_by(change: Change, rules: str) -> bool:
    account = change.job.trial.account
    return account is not None and bool(re.search(rules, " ".join(account.sentences)))


_IMPUTING_EVENTS = ("fcs", "twofold", "hot_deck", "window_imputation", "reference_based", "hmm")


def _has_hidden_events(change: Change) -> bool:
    trial = change.job.trial
    further = any((samples.results >= 0).any() for samples in FollowUp(trial).samples)
    return bool(trial.missing.any() and (further or (trial.cultures == DIED).any()))


def _level_lacks_arm(change: Change) -> bool:
    trial = change.job.trial
    masks = [mask for column in change.analysis.subgroups for _, mask in levels(trial, column)]
    return any(len(set(trial.arm[mask])) < len(trial.arms) for mask in masks)


def _has_thin_visit(change: Change) -> bool:
    trial = change.job.everyone or change.job.trial
    return any(thin_visits(trial.cultures[trial.arm == arm]).any() for arm in range(len(trial.arms)))


def _has_large_equation(change: Change) -> bool:
    """Whether a chained equation can have been large, as `chain_rows.is_large` has it."""
    trial, options = change.job.trial, dict(change.analysis)
    visits = len(trial.visits)
    reach = 1 + sum(visits if options[side] is None else options[side] for side in ("before", "after"))
    columns = min(reach, visits) * (1 + (trial.smears is not None) + 2 * options["ordinal"])
    columns += len(change.analysis.model_covariates)
    return len(trial) >= ENOUGH and 2 * reach > visits and columns > MANY


# One entry for each correction, as in:
#   Correction("risk-limits", "A risk's limits are now ...", lambda c: c.measure == "risk" and c.column == "lower")
CORRECTIONS: list[Correction] = [
    Correction(
        "interim-cut",
        "At an interim cut, a patient who died is now counted only if their outcome was due by their date of "
        "entry, and conversion is censored at the last visit at which it could have been confirmed.",
        lambda change: not change.job.trial.due.all(),
    ),
    Correction(
        "few-events",
        "With under 30 events in an arm, or a model of many terms, limits and p-values now rest on score tests, "
        "pooled over any imputations, and a verdict needs them. The earlier intervals could be too narrow.",
        lambda change: (
            change.measure
            in ("risk", "risk_difference", "risk_ratio", "odds_ratio", "converted_by", "median_time")
            and change.column in ("lower", "upper", "p_value", "verdict")
            and (change.method not in ("tilt", "car") or change.measure == "converted_by")
        ),
    ),
    Correction(
        "agreeing-imputations",
        "Where every imputation gave the same risk by chance, the Monte Carlo error is no longer stated as 0.",
        lambda change: change.measure in ("risk", "risk_difference") and change.column == "mc_error",
    ),
    Correction(
        "cdisc-qualifiers",
        "SDTM and ADaM are now read with their study days, visit numbers, units, qualifiers, epochs, derived "
        "records and analysis flags. The account of how the data were read says which applied.",
        lambda change: _read_by(change, _CDISC_RULES),
    ),
    Correction(
        "listings",
        "A header of two rows is now read whole, a number with any unit is a quantity, `where` on a field that is "
        "filled in once keeps all the patient's rows, and a REDCap event with no results is no visit.",
        lambda change: _read_by(change, _LISTING_RULES),
    ),
    Correction(
        "whole-history",
        "`fcs` now draws the results after a patient's last known one forwards in time, from their whole history. "
        "Its chains had left too few of them positive.",
        lambda change: (
            change.method in ("fcs", "window_imputation") and bool(change.job.trial.after_dropout.any())
        ),
    ),
    Correction(
        "large-equations",
        "Chained equations with many visits as predictors now take a quicker way to the same model's draws. The "
        "numbers differ as they would under another seed.",
        lambda change: change.method in ("fcs", "twofold") and _has_large_equation(change),
    ),
    Correction(
        "hidden-events",
        "The deaths and confirming samples that a loss may hide are now imputed, and a delta moves them too. "
        "Before, nobody who was lost could have died.",
        lambda change: change.method in _IMPUTING_EVENTS and _has_hidden_events(change),
    ),
    Correction(
        "weighting-by-visit",
        "`ipw`, `gcomp` and `doubly_robust` now compare those who were lost with those still followed at that "
        "visit, who could die or fail later. Before, nobody who was lost could have died.",
        lambda change: (
            change.method in ("ipw", "gcomp", "doubly_robust")
            and (_has_hidden_events(change) or bool(change.job.endpoint.reads(change.job.trial).sum() > 1))
        ),
    ),
    Correction(
        "stray-visit",
        "A visit that few patients attended no longer stands between its neighbours, and one that almost nobody "
        "attended is read as unscheduled.",
        _has_thin_visit,
    ),
    Correction(
        "subgroup-without-an-arm",
        "A subgroup that lacks an arm is now analysed with the arms that it has. Before, it failed.",
        lambda change: change.column == ROW and not change.measure and _level_lacks_arm(change),
    ),
]
