"""One arm's tipping point: where it is, how sure its place is, and a sentence for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tbkit.core.trial import Trial
from tbkit.methods.tipping.points import NOT_ESTIMABLE, Rule, nearest_point
from tbkit.numerics.boundary import Point, rounded

LIMIT_ERRORS = ["mc_error_lower", "mc_error_upper"]
_STEP = 0.25  # on each side of a point, to find how fast the limit moves there

RowAt = Callable[[float, float], dict[str, Any]]


def tipping_point(grid: pd.DataFrame, rule: Rule, row_at: RowAt) -> dict[str, Any]:
    """One arm's row of the diagnostics "tipping_point"."""

    def interval_at(reference_delta: float, delta: float) -> tuple[float, float]:
        row = row_at(reference_delta, delta)
        return row["lower"], row["upper"]

    start = row_at(0.0, 0.0)
    nearest = nearest_point(grid, rule, interval_at)
    alone = nearest_point(grid[grid["reference_delta"] == 0], rule, interval_at)
    if nearest and alone and np.hypot(*alone) < np.hypot(*nearest):
        nearest = alone
    there = row_at(*nearest) if nearest else {}
    carried = ("reference_delta", "delta", "estimate", "lower", "upper", "reference_positive", "positive")
    return {
        "arm": start["arm"],
        "measure": start["measure"],
        "bound": rule.bound,
        "verdict": start["verdict"],
        "found": nearest is not None,
        "new_verdict": there.get("verdict", ""),
        **{name: there.get(name, np.nan) for name in carried},
        "reference_positive_at_0": start["reference_positive"],
        "positive_at_0": start["positive"],
        "delta_alone": alone[1] if alone else np.nan,
        "mc_error": _mc_error(nearest, rule, row_at),
        "delta_alone_mc_error": _mc_error(alone, rule, row_at),
        **{name: there.get(name, np.nan) for name in ("reference_risk", "risk")},
        "reference_risk_at_0": start["reference_risk"],
        "risk_at_0": start["risk"],
    }


def _mc_error(point: Point | None, rule: Rule, row_at: RowAt) -> float:
    """Of the point's distance from (0, 0): that of the limit which crosses there, over the limit's slope."""
    if point is None:
        return np.nan
    there, distance = row_at(*point), np.hypot(*point)
    limit = "upper"
    if rule.margin is None and abs(there["lower"] - rule.bound) < abs(there["upper"] - rule.bound):
        limit = "lower"
    ends = [
        rounded((point[0] * reach, point[1] * reach))
        for reach in (1 - _STEP / distance, 1 + _STEP / distance)
    ]
    values = np.array([row_at(*end)[limit] for end in ends])
    change = abs(np.diff(np.log(values) if there["measure"].endswith("ratio") else values)[0])
    return float(there[f"mc_error_{limit}"] * 2 * _STEP / change) if change > 0 else np.nan


def signed(value: float, form: str = ".2f") -> str:
    return f"{value:+{form}}".replace("-", "−") if value else "0"


def sentence(trial: Trial, point: dict[str, Any], grid: pd.DataFrame, which: str, risk: str) -> str:
    """`which` names the results that a delta moves, and `risk` what is given of the patients who have them."""
    arm, reference = point["arm"], trial.arms[0]
    form = {"sequential": "sequential ", "per_result": "per-result ", "per_outcome": "per-outcome "}.get(
        point["delta_mode"], ""
    )
    subject = f"For {arm} against {reference}, the verdict"
    if point["verdict"] == NOT_ESTIMABLE:
        return f"{subject} cannot be estimated, so there is no tipping point."
    if not point["found"]:
        where = " at which it can be estimated" if (grid["verdict"] == NOT_ESTIMABLE).any() else ""
        return (
            f"{subject} stays '{point['verdict']}' for every mapped pair of {form}deltas from "
            f"{signed(grid['delta'].min(), 'g')} to {signed(grid['delta'].max(), 'g')}{where}."
        )

    def by_arm(key: str) -> str:
        return " and ".join(
            f"{point[column]:.1%} in {name} (from {point[column + '_at_0']:.1%})"
            for name, column in ((arm, key), (reference, f"reference_{key}"))
            if not np.isnan(point[column])
        )

    error = f" (Monte Carlo error {max(point['mc_error'], 0.01):.2f})" if point["mc_error"] > 0 else ""
    share = f", where the share of {which} that are {trial.words.positive} is {by_arm('positive')}"
    return (
        f"{subject} first changes from '{point['verdict']}' to '{point['new_verdict']}' at a {form}delta of "
        f"{signed(point['delta'])} in {arm} and {signed(point['reference_delta'])} in {reference}{error}"
        f"{share if by_arm('positive') else ''}."
        + (
            f" Among the patients with such results, {risk} is then {by_arm('risk')}."
            if by_arm("risk")
            else ""
        )
    )
