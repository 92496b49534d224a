"""The bootstrap of `ipw`, `gcomp` and `doubly_robust` against the same estimators from R's glm."""

import tempfile
from pathlib import Path

import harness
import numpy as np

import tbkit as tb

RESAMPLES = 1000


def race(label: str, trial: tb.Trial, covariates: list[str]) -> None:
    rows = []

    def work() -> None:
        rows[:] = [
            method(trial, covariates=covariates, resamples=RESAMPLES).row("risk_difference")
            for method in (tb.estimate.ipw, tb.estimate.gcomp, tb.estimate.doubly_robust)
        ]

    failed = np.where(trial.missing, np.nan, trial.cultures)[:, 0]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "malaria.csv")
        trial.patients[covariates].assign(arm=trial.arm, failed=failed).to_csv(table, index=False)
        peer = harness.run_r("glm.R", table, RESAMPLES)
    label = f"{label}, {RESAMPLES:,} resamples of three estimators"
    harness.compare(label, harness.seconds(work), peer["seconds"], "R's glm", 10)
    apart = np.abs(np.subtract([row.estimate for row in rows], peer["estimates"])).max()
    errors = np.abs(np.divide([row.se for row in rows], peer["se"]) - 1).max()
    harness.record(
        f"  estimates within {apart:.0e} of R's, standard errors within {errors:.0%}",
        apart < 1e-6 and errors < 0.15,
    )


if __name__ == "__main__":
    reference = tb.load_study(harness.REFERENCE / "malaria" / "study.yml").trial
    race("malaria reference trial, 3 terms", reference, ["log_density", "under_five"])
    race(
        "malaria example, 9 terms",
        tb.example("malaria").trial,
        ["site", "under_five", "log_density", "temperature"],
    )
    harness.memory(f"{RESAMPLES:,} resamples of the malaria trial", 1)
    harness.finish()
