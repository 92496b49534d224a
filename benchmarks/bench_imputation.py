"""Chained equations against R's mice: the same data, predictors and sweeps, from trial to pooled result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import harness
import numpy as np
from mice_peer import mice_seconds

import tbkit as tb

IMPUTATIONS, SWEEPS, TURNS = 100, 30, 3


def race(label: str, work: Callable[[], object], mice: Callable[..., float], target: float) -> None:
    """The two take turns, since a machine's speed drifts, and each one's best time counts."""
    turns = [(harness.seconds(work), IMPUTATIONS * mice(imputations=1)) for _ in range(TURNS)]
    ours, theirs = map(min, zip(*turns, strict=True))
    harness.compare(f"{label}, {IMPUTATIONS} imputations", ours, theirs, "mice", target)


def phase3(trial: tb.Trial, method: str, covariates: list[str], target: float) -> None:
    def work() -> tb.Result:
        imputed = getattr(tb.impute, method)(
            trial, imputations=IMPUTATIONS, sweeps=SWEEPS, covariates=covariates
        )
        return tb.estimate.risk_difference(tb.endpoints.Unfavourable().derive(imputed))

    reach = 1 if method == "twofold" else len(trial.visits)
    mice = partial(mice_seconds, trial, sweeps=SWEEPS, reach=reach, covariates=covariates)
    race(f"phase III, {method}{' with a continuous covariate' if covariates else ''}", work, mice, target)


def cohort(method: str) -> None:
    trial = tb.load_study(harness.REFERENCE / "cohort" / "study.yml").trial
    covariates, endpoint = ["age", "hiv", "cavity"], tb.endpoints.ConfirmedConversion(times=(6,), horizon=7)

    def work() -> tb.Result:
        impute = getattr(tb.impute, method)
        imputed = impute(trial, imputations=IMPUTATIONS, sweeps=SWEEPS, covariates=covariates, by_arm=False)
        return tb.estimate.survival(endpoint.derive(imputed))

    reach = 1 if method == "twofold" else len(trial.visits)
    mice = partial(
        mice_seconds,
        trial,
        sweeps=SWEEPS,
        reach=reach,
        by_arm=False,
        covariates=covariates,
        summary="survival_summaries",
    )
    race(f"cohort, {method} with Cox, Kaplan-Meier and restricted means", work, mice, 20)


if __name__ == "__main__":
    print("mice is timed on one imputation and scaled, since it runs them one after another.")
    plain = tb.load_study(harness.REFERENCE / "phase3" / "study.yml").trial
    aged = replace(
        plain, patients=plain.patients.assign(age=np.random.default_rng(1).normal(35, 12, len(plain)))
    )
    for name in ("twofold", "fcs"):
        phase3(plain, name, [], 1000)
        phase3(aged, name, ["age"], 50)
        cohort(name)
    harness.memory(f"{IMPUTATIONS} imputations of phase III", 1)
    harness.finish()
