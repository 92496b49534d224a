"""Multiple imputation of the windows' outcomes, in place of the visits' results (Rehal 2018, section 4.6)."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from tbkit.core.errors import joined
from tbkit.core.results import Result
from tbkit.core.trial import Trial, require_covariates
from tbkit.endpoints import Endpoint, StatusAt
from tbkit.estimate.contrasts import check_reporting
from tbkit.estimate.pooling import NEAR_BOUND
from tbkit.estimate.risk import risk_difference
from tbkit.methods.chained.imputer import fcs
from tbkit.methods.windows.outcomes import Windows, read_outcomes, verdict_note


def window_imputation(
    trial: Trial,
    endpoint: Endpoint,
    windows: Windows | None = None,
    *,
    monotone: bool = False,
    imputations: int = 50,
    seed: int = 1,
    sweeps: int = 20,
    adjust: Sequence[str] = (),
    covariates: Sequence[str] = (),
    by_arm: bool = True,
    complete_windows: bool = False,
    look_ahead: bool = False,
    margin: float | None = None,
    confidence: float = 0.95,
) -> Result:
    """Impute success or failure in each missing window, and pool each window's risks by Rubin's rules.

    Assumes that windows are missing at random given arm, covariates and the other windows' outcomes. With
    `monotone`, a patient is missing from their first missing window on, and each window is drawn from the
    earlier ones alone. The other options are those of `gee` and of `tbkit.impute.fcs`.

    >>> import tbkit as tb
    >>> trial = tb.Trial.from_records(["++", "+X", "--", "-X"] * 20)
    >>> result = window_imputation(trial, tb.endpoints.StatusAt(visit=2), imputations=20)
    >>> round(float(result.row("risk", time=2).estimate), 1)
    0.5
    """
    check_reporting(confidence, margin)
    require_covariates(trial, adjust, "adjust")
    require_covariates(trial, covariates, "covariates")
    outcomes = read_outcomes(
        trial, endpoint, windows, monotone=monotone, complete_windows=complete_windows, look_ahead=look_ahead
    )
    outcomes.require_observed()
    predictors = list(dict.fromkeys([*covariates, *adjust]))
    imputed = fcs(
        outcomes.as_trial(),
        imputations=imputations,
        seed=seed,
        sweeps=sweeps,
        covariates=predictors,
        by_arm=by_arm,
        after=0 if monotone else None,
    )
    schedule = outcomes.windows
    parts = [
        risk_difference(
            StatusAt(visit=time).derive(imputed),
            adjust=adjust,
            margin=margin if judged else None,
            confidence=confidence,
        )
        for time, judged in zip(schedule.ends, outcomes.endpoint, strict=True)
    ]
    warnings = [*outcomes.warnings, *imputed.warnings]
    for label, part, judged in zip(schedule.labels, parts, outcomes.endpoint, strict=True):
        for text in (text for text in part.warnings if judged or NEAR_BOUND not in text):
            everywhere = all(text in other.warnings for other in parts)
            warnings.append(text if everywhere else f"{label}: {text}")
    shares = imputed.diagnostics["shares"].rename(columns={"visit": "time"})
    shares.insert(0, "window", shares["time"].map(dict(zip(schedule.ends, schedule.labels, strict=True))))
    diagnostics = {
        "windows": schedule.table(outcomes.endpoint),
        "window_outcomes": outcomes.counts(),
        "window_shares": shares,
        **{
            name: imputed.diagnostics[name]
            for name in ("trace", "convergence")
            if name in imputed.diagnostics
        },
        "pooling": pd.concat([part.diagnostics["pooling"] for part in parts], ignore_index=True),
    }
    given = joined(["arm", *predictors, f"the outcomes of the {'earlier' if monotone else 'other'} windows"])
    shared = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    return replace(
        parts[-1],
        table=pd.concat([part.table for part in parts], ignore_index=True).assign(
            analysis="window_imputation", method="window_imputation"
        ),
        assumption="Windows are missing at random: a missing window is as likely to be a failure as an observed "
        f"one among patients alike in {given}. The few results within a missing window do not predict it.",
        margin=margin,
        notes=(*outcomes.notes, *shared, *verdict_note(outcomes, margin)),
        warnings=tuple(dict.fromkeys(warnings)),
        diagnostics=diagnostics,
    )
