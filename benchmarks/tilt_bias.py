"""Bias of the tilt analysis's curves, in simulated trials where its assumption and its models hold.

Usage: python benchmarks/tilt_bias.py [TRIALS] [PATIENTS_PER_ARM] [ALPHA]
"""

import runpy
import sys

import harness
import numpy as np


def main(trials=1000, size=73, alpha=0.0):
    model = runpy.run_path(str(harness.HERE.parent / "tests" / "tilt_truth.py"))
    table = model["bias"](int(trials), int(size), alpha, np.random.default_rng(2015))
    print(f"{trials:,.0f} simulated trials of {size:.0f} patients an arm, at alpha {alpha:g}.")
    print(table.to_string(index=False, float_format="%.4f"))
    worst = (table["bias"] / table["mc_error"]).abs().max()
    harness.record(
        f"largest bias: {worst:.1f} Monte Carlo errors (limit 3, over {len(table)} shares)", worst < 3
    )
    harness.finish()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
