"""Bias of the reference-based models under `mar`, in simulated trials of the phase III example's design.

python benchmarks/reference_bias.py [TRIALS]

Each estimate is set against the same trial with nothing missing, whose risk is unbiased for the true one. That
takes most of the chance out of the comparison.
"""

import sys
from functools import partial

import harness
import numpy as np
import yaml

import tbkit as tb

IMPUTATIONS = 8
COVARIATES = ["centre", "sex"]  # those on which going missing depends
LIMIT = 0.5  # percentage points, for the default model
DEFAULT = "latent normal"
METHODS = {
    DEFAULT: tb.impute.reference_based,
    "normal, adaptive rounding": partial(tb.impute.reference_based, rounding="adaptive"),
    "normal, simple rounding": partial(tb.impute.reference_based, rounding="simple"),
    "normal, coin flip": partial(tb.impute.reference_based, rounding="coin_flip"),
    "hot deck": tb.impute.hot_deck,
}


def risks(imputed: tb.Imputed) -> np.ndarray:
    """(arms,) in percent."""
    events, arm = tb.endpoints.Unfavourable().derive(imputed).event.mean(axis=0), imputed.trial.arm
    return 100 * np.bincount(arm, events) / np.bincount(arm)


def summary(name: str, errors: list[np.ndarray]) -> str:
    bias, error = np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1) / np.sqrt(len(errors))
    return f"{name}: " + ", ".join(f"{value:+.2f} ({se:.2f})" for value, se in zip(bias, error, strict=True))


def main(trials: int = 40) -> None:
    scenario = yaml.safe_load((harness.HERE.parent / "data" / "phase3" / "scenario.yml").read_text())
    design = tb.simulate.Design(**scenario["design"])
    simulator = tb.simulate.Simulator(design, tb.simulate.Missingness(**scenario["missing"]))
    complete, errors = [], {name: [] for name in METHODS}
    for seed in range(trials):
        drawn = simulator.draw(seed=seed)
        complete.append(risks(tb.impute.observed(drawn.complete)))
        for name, method in METHODS.items():
            imputed = method(drawn.observed, imputations=IMPUTATIONS, seed=seed, covariates=COVARIATES)
            errors[name].append(risks(imputed) - complete[-1])
        if (seed + 1) % 10 == 0 and seed + 1 < trials:
            print(
                f"After {seed + 1} trials:",
                *(summary(name, errors[name]) for name in METHODS),
                sep="\n  ",
                flush=True,
            )

    means = ", ".join(
        f"{arm} {risk:.1f}%" for arm, risk in zip(design.arms, np.mean(complete, 0), strict=True)
    )
    print(f"{trials} simulated trials, {IMPUTATIONS} imputations each. Risks with nothing missing: {means}.")
    print("Bias of each arm's risk in percentage points (Monte Carlo SE):")
    for name, found in errors.items():
        line = summary(name, found)
        if name == DEFAULT:
            harness.record(f"{line} (limit {LIMIT:g})", np.abs(np.mean(found, axis=0)).max() <= LIMIT)
        else:
            print(f"     {line}")
    harness.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
