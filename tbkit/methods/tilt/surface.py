"""The tilt over all values of alpha: the surface, the bounds, the curves and the nearest tipping point."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from tbkit.core.trial import Trial
from tbkit.estimate.pooling import blocks
from tbkit.methods.tilt.benchmark import Benchmark
from tbkit.methods.tilt.summaries import ODDS_RATIOS, converted, curve_columns
from tbkit.methods.tipping.nearest import signed
from tbkit.methods.tipping.points import NOT_ESTIMABLE, Rule, nearest_point
from tbkit.numerics.discrete_odds import percentile_limits

RULE = Rule(null=1, higher_is_better=True)
NAMES = {"odds_ratio": "minimum-distance odds ratio", "weighted_odds_ratio": "weighted odds ratio"}
TIPPING_TABLES = {"odds_ratio": "tipping_point", "weighted_odds_ratio": "weighted_tipping_point"}
_INF = float("inf")
_CASES = {  # the reference arm's alpha, and the other arm's
    "benchmark": (0.0, 0.0),
    "best_case": (_INF, -_INF),
    "worst_case": (-_INF, _INF),
    "missing_negative": (-_INF, -_INF),
    "missing_positive": (_INF, _INF),
}


class Tilts:
    """Each arm's distributions at any alpha, worked out once from one set of fits."""

    def __init__(self, benchmark: Benchmark) -> None:
        self.benchmark, self.plan, self.trial = benchmark, benchmark.plan, benchmark.plan.trial
        self._known: list[dict[float, np.ndarray]] = [{} for _ in self.trial.arms]

    def distributions(self, arm: int, alphas: Sequence[float]) -> np.ndarray:
        """(alphas, fits, visits + 1)."""
        known = self._known[arm]
        if new := sorted(set(alphas) - known.keys()):
            known.update(zip(new, self.benchmark.distributions(arm, np.array(new)), strict=True))
        return np.array([known[alpha] for alpha in alphas])

    def ratios(
        self, arm: int, measure: str, reference_alphas: Sequence[float], alphas: Sequence[float]
    ) -> list[dict[str, Any]]:
        """A row for each pair of alphas: one arm's odds ratio against the reference, and its verdict."""
        sizes = np.bincount(self.trial.arm)
        references, others = (
            sizes[z] * self.distributions(z, a) for z, a in ((0, reference_alphas), (arm, alphas))
        )
        numbers = []
        for part in blocks(len(references), others.size):
            values = ODDS_RATIOS[measure](references[part, None], others)
            limits = percentile_limits(values[..., 1:], self.plan.confidence, least=0)
            own = values[..., 0]
            numbers += np.stack([own, *np.where(np.isnan(own), np.nan, limits)], -1).reshape(-1, 3).tolist()
        return [
            {
                "arm": self.trial.arms[arm],
                "measure": measure,
                "reference_alpha": reference_alpha,
                "alpha": alpha,
                "estimate": estimate,
                "lower": lower,
                "upper": upper,
                "verdict": RULE.verdict(lower, upper),
            }
            for (reference_alpha, alpha), (estimate, lower, upper) in zip(
                product(reference_alphas, alphas), numbers, strict=True
            )
        ]

    def at(self, arm: int, measure: str, reference_alpha: float, alpha: float) -> dict[str, Any]:
        return self.ratios(arm, measure, [reference_alpha], [alpha])[0]

    def departure(self, arm: int, alpha: float) -> dict[str, float]:
        """How far an alpha moves an arm: its signed Kolmogorov distance, and the mean chance of a positive."""
        benchmark, moved = converted(self.distributions(arm, [0.0, alpha])[:, 0])
        furthest = np.abs(moved - benchmark).argmax()
        log_odds = self.benchmark.log_odds[0][0, self.trial.arm[np.nonzero(self.plan.sets.gaps)[0]] == arm]
        return {
            "kolmogorov": (moved - benchmark)[furthest],
            "time": self.trial.visits[furthest],
            "positive": expit(log_odds + alpha).mean() if len(log_odds) else np.nan,
        }


def sensitivity_tables(tilts: Tilts, chosen: np.ndarray, grid: Sequence[float]) -> dict[str, pd.DataFrame]:
    """The diagnostics that show other alphas than the `chosen` ones. Without a `grid`, only the bounds."""
    arms = tilts.trial.arms
    axis = sorted({0.0, *map(float, grid)}) if len(grid) else []
    shown = [{-_INF, 0.0, _INF, float(own), *axis} for own in chosen]
    for arm, alphas in enumerate(shown):
        tilts.distributions(arm, list(alphas))
    tables = {}
    pairs = [(arm, measure) for arm in range(1, len(arms)) for measure in ODDS_RATIOS]
    if pairs:
        tables["bounds"] = pd.DataFrame(
            [{"case": case, **tilts.at(*pair, *alphas)} for pair in pairs for case, alphas in _CASES.items()]
        )
    if pairs and axis:
        surfaces = {pair: pd.DataFrame(tilts.ratios(*pair, axis, axis)) for pair in pairs}
        points = {pair: _tipping_point(tilts, *pair, surface) for pair, surface in surfaces.items()}
        tables["surface"] = pd.concat(surfaces.values(), ignore_index=True)
        for measure, table in TIPPING_TABLES.items():
            tables[table] = pd.DataFrame([point for point in points.values() if point["measure"] == measure])
        for (arm, _), point in points.items():
            if point["found"]:
                shown[0].add(point["reference_alpha"])
                shown[arm].add(point["alpha"])

    settings = [(arm, alpha) for arm, alphas in enumerate(shown) for alpha in sorted(alphas)]
    tables["distances"] = pd.DataFrame(
        {"arm": arms[arm], "alpha": alpha, "on_grid": alpha in axis, "chosen": alpha == chosen[arm]}
        | tilts.departure(arm, alpha)
        for arm, alpha in settings
    )
    curves = np.concatenate([tilts.distributions(arm, [alpha]) for arm, alpha in settings])
    keys = {
        name: np.repeat(tables["distances"][name].to_numpy(), len(tilts.trial.visits))
        for name in ("arm", "alpha")
    }
    tables["tilted_curves"] = pd.DataFrame(keys | curve_columns(tilts.plan, curves))
    return tables


def as_map(surface: pd.DataFrame) -> pd.DataFrame:
    """One comparison's surface as `tipping_points` reads a map, with finite limits to interpolate."""
    grid = surface.rename(columns={"reference_alpha": "reference_delta", "alpha": "delta"})
    return grid.assign(**grid[["lower", "upper"]].clip(upper=1e6))


def _interval(row_at: Callable[[float, float], dict[str, Any]], *alphas: float) -> tuple[float, float]:
    row = row_at(*alphas)
    return row["lower"], row["upper"]


def _tipping_point(tilts: Tilts, arm: int, measure: str, surface: pd.DataFrame) -> dict[str, Any]:
    """The pair of alphas nearest to the benchmark at which one arm's verdict changes."""
    row_at = partial(tilts.at, arm, measure)
    start, nearest = row_at(0.0, 0.0), nearest_point(as_map(surface), RULE, partial(_interval, row_at))
    there = row_at(*nearest) if nearest else {}
    point = {
        "arm": start["arm"],
        "measure": measure,
        "verdict": start["verdict"],
        "found": nearest is not None,
        "new_verdict": there.get("verdict", ""),
        **{
            name: there.get(name, np.nan)
            for name in ("reference_alpha", "alpha", "estimate", "lower", "upper")
        },
        "distance": float(np.hypot(*nearest)) if nearest else np.nan,
        "reference_kolmogorov": tilts.departure(0, nearest[0])["kolmogorov"] if nearest else np.nan,
        "kolmogorov": tilts.departure(arm, nearest[1])["kolmogorov"] if nearest else np.nan,
    }
    extremes = {row["verdict"] for row in tilts.ratios(arm, measure, [-_INF, 0.0, _INF], [-_INF, 0.0, _INF])}
    return point | {"sentence": _sentence(tilts.trial, point, surface["alpha"], len(extremes) == 1)}


def _sentence(trial: Trial, point: dict[str, Any], axis: pd.Series, holds_at_bounds: bool) -> str:
    arm, reference = point["arm"], trial.arms[0]
    subject = f"For {arm} against {reference}, the verdict on the {NAMES[point['measure']]}"
    if point["verdict"] == NOT_ESTIMABLE:
        return f"{subject} has no interval to rest on, so there is no tipping point."
    if not point["found"]:
        beyond = (
            "and at the best- and worst-case bounds"
            if holds_at_bounds
            else "but changes at an infinite alpha"
        )
        return (
            f"{subject} stays '{point['verdict']}' for every mapped pair of alphas from {signed(axis.min(), 'g')} to "
            f"{signed(axis.max(), 'g')}, {beyond}."
        )
    return (
        f"{subject} first changes from '{point['verdict']}' to '{point['new_verdict']}' at an alpha of "
        f"{signed(point['alpha'])} in {arm} and {signed(point['reference_alpha'])} in {reference}."
    )


def odds_factor(alpha: float) -> str:
    """The odds ratio that an alpha stands for, as text.

    >>> odds_factor(1), odds_factor(-5), odds_factor(700)
    ('2.72', '1/148', 'exp(700)')
    """
    if abs(alpha) > 13:
        return f"exp({alpha:g})"
    size = np.exp(abs(alpha))
    return f"{'1/' if alpha < 0 else ''}{size:,.0f}" if size >= 100 else f"{np.exp(alpha):.3g}"


def describe_setting(trial: Trial, alphas: Sequence[float]) -> str:
    """What one alpha for each arm assumes, against the benchmark, in a sentence.

    >>> trial = Trial.from_records({"old": ["+-"], "new": ["+-"]})
    >>> print(describe_setting(trial, [0, 1]))
    A missing culture that matters is positive with the benchmark odds in old (alpha 0), and with 2.72 times
    the benchmark odds in new (alpha +1).
    """

    def odds(alpha: float) -> str:
        if np.isinf(alpha):
            return "always" if alpha > 0 else "never"
        return f"with {odds_factor(alpha)} times the benchmark odds" if alpha else "with the benchmark odds"

    places = {f" in {arm}": alpha for arm, alpha in zip(trial.arms, alphas, strict=True)}
    if len(set(alphas)) == 1:
        places = {" in every arm" if len(places) > 1 else "": alphas[0]}
    parts = [
        f"{odds(alpha)}{place} (alpha {f'{alpha:+g}' if alpha else 0})" for place, alpha in places.items()
    ]
    listed = ", ".join([*parts[:-1], f"and {parts[-1]}"]) if len(parts) > 1 else parts[0]
    return f"A missing {trial.words.result} that matters is {trial.words.positive} {listed}."
