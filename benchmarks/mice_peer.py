"""Processor time that R's mice needs for each imputation, on the same data and predictors as ours."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from harness import run_r

import tbkit as tb


def mice_seconds(
    trial: tb.Trial,
    *,
    sweeps: int,
    imputations: int = 3,
    reach: int = 1,
    by_arm: bool = True,
    covariates: Sequence[str] = (),
    summary: str = "risk_difference",
) -> float:
    """Seconds per imputation, from a wide table to a pooled result, without R's start-up.

    mice runs its imputations one after another, so a few of them give its rate. `reach` is how many visits
    on each side predict a visit. `summary` is "risk_difference" or "survival_summaries".
    """
    wide = trial.patients[list(covariates)].assign(arm=trial.arm)
    for visit, results in zip(trial.visits, trial.cultures.T, strict=True):
        wide[f"v{visit:g}"] = [str(result) if result >= 0 else "NA" for result in results]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "wide.csv")
        wide.to_csv(table, index=False)
        return (
            run_r("mice.R", table, imputations, sweeps, reach, int(by_arm), summary)["seconds"] / imputations
        )
