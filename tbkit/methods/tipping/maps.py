"""The two-way tipping map: one analysis, repeated over a grid of departures from its assumption."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tbkit import estimate
from tbkit.core.errors import AnalysisError, InputError, choices, counted
from tbkit.core.imputed import Imputed
from tbkit.core.outcomes import Outcomes
from tbkit.core.progress import no_progress, progress
from tbkit.core.results import Result, usable
from tbkit.core.trial import Trial
from tbkit.endpoints import Endpoint
from tbkit.estimate.contrasts import judged_table
from tbkit.methods.imputing.delta import (
    DeltaMode,
    apply_deltas,
    form_text,
    moved_risks,
    risk_name,
    scope_text,
    shifted_cells,
)
from tbkit.methods.tipping.nearest import LIMIT_ERRORS, sentence, tipping_point
from tbkit.methods.tipping.points import NOT_ESTIMABLE, Rule

DELTAS = (-5.0, -4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0)
BINARY_MEASURES = ("risk_difference", "risk_ratio", "odds_ratio")
CONVERSION_MEASURES = ("hazard_ratio", "rmst_difference")
_NUMBERS = ("estimate", "se", "lower", "upper", "p_value", "mc_error")

# From the reference arm's delta and the other arms' delta: the analysis, and for each arm the share of the
# shifted missing results that are positive (NaN in an arm that has none). A second row of shares may give the risk
# of the outcome among the patients who have such results.
Departure = Callable[[float, float], tuple[Result, np.ndarray]]


def tipping_map(
    imputed: Imputed,
    endpoint: Endpoint,
    *,
    deltas: Sequence[float] = DELTAS,
    measure: str | None = None,
    after_dropout: bool = False,
    reasons: Sequence[str] = (),
    events: pd.DataFrame | None = None,
    delta_mode: DeltaMode = "per_result",
    **options: Any,
) -> Result:
    """Analyse `imputed`, and again at each pair of `deltas` for the reference arm and the other arms.

    A delta is the log odds ratio of `tbkit.impute.shift`, which also explains `delta_mode`, `after_dropout`,
    `reasons` and `events`. Every pair uses the same imputations and random numbers, so the map is smooth. `options`
    go to `risk_difference`, or to `survival` for a conversion endpoint. The verdict is non-inferiority if they
    hold a `margin` and the measure is the risk difference, and superiority otherwise.

    The result is that at (0, 0). Its diagnostics "tipping" hold the map, and "tipping_point" the nearest
    pair at which each arm's verdict changes, with its Monte Carlo error.

    >>> import tbkit as tb
    >>> trial = tb.Trial.from_records({"old": ["+", "-", "-", "X"] * 20, "new": ["+", "-", "-", "X"] * 20})
    >>> imputed = tb.impute.reference_based(trial, imputations=10, seed=1)
    >>> result = tipping_map(imputed, tb.endpoints.Binary(), deltas=[-4, 0, 4], margin=0.3)
    >>> result.diagnostics["tipping_point"][["arm", "verdict", "new_verdict"]]
       arm       verdict                new_verdict
    0  new  non-inferior  non-inferiority not shown
    """
    trial = imputed.trial
    scope: dict[str, Any] = {"after_dropout": after_dropout, "reasons": reasons, "events": events}
    cells = shifted_cells(trial, **scope)
    shifted = np.bincount(trial.arm, cells.sum(axis=1))

    # An endpoint reads one patient at a time, so it is derived once for each delta, not for each pair.
    @cache
    def derive(delta: float) -> tuple[Outcomes, np.ndarray]:
        moved = apply_deltas(imputed, cells * delta, delta_mode, endpoint)
        assert moved.thresholds is not None
        positive = ((moved.thresholds < 0).sum(axis=0, dtype=np.int32) * cells).sum(axis=1) / len(moved)
        shares = np.bincount(trial.arm, positive) / np.where(shifted > 0, shifted, np.nan)
        outcomes = endpoint.derive(moved)
        return replace(outcomes, imputed=imputed), np.array(
            [shares, moved_risks(outcomes, cells.sum(axis=1) > 0)]
        )

    binary = derive(0.0)[0].time is None
    estimator = estimate.risk_difference if binary else estimate.survival

    def departure(reference_delta: float, delta: float) -> tuple[Result, np.ndarray]:
        (first, first_shares), (rest, shares) = derive(reference_delta), derive(delta)
        mixed: dict[str, Any] = {
            name: np.where(trial.arm == 0, getattr(first, name), getattr(rest, name))
            for name in ("event", "time", "failed", "follow_up")
            if getattr(rest, name) is not None
        }
        return estimator(replace(rest, **mixed), **options), np.c_[first_shares[:, :1], shares[:, 1:]]

    which = f"missing {trial.words.results}{scope_text(**scope)}"
    measure = check_map(trial, deltas, measure, binary)
    result = map_departures(trial, departure, deltas, measure, which, risk_name(trial, endpoint), delta_mode)
    return replace(
        result, notes=(*result.notes, f"Tipping map: t{form_text(imputed, delta_mode, endpoint)[1:]}")
    )


def check_map(trial: Trial, deltas: Sequence[float], measure: str | None, binary: bool) -> str:
    """Refuse a map that does not fit the trial or the endpoint. Returns the measure, or its default."""
    if len(trial.arms) < 2:
        raise InputError("A tipping map compares arms, and this study is a single cohort. Use `delta`.")
    if not np.isfinite(deltas).all() or not np.any(deltas):
        raise InputError("The `deltas` of a tipping map must be finite numbers, and not only 0.")
    measures = BINARY_MEASURES if binary else CONVERSION_MEASURES
    if measure is not None and measure not in measures:
        raise InputError(f"This endpoint has no measure '{measure}' to map. {choices(measure, measures)}")
    return measure or measures[0]


def rule_for(measure: str, margin: float | None) -> Rule:
    """A higher hazard ratio is faster conversion. A higher restricted mean is more time unconverted."""
    null = float(measure.endswith("ratio"))
    return Rule(null, margin if measure == "risk_difference" else None, measure == "hazard_ratio")


def map_departures(
    trial: Trial,
    departure: Departure,
    deltas: Sequence[float],
    measure: str,
    which: str,
    risk: str = "",
    delta_mode: str = "",
) -> Result:
    """The analysis at (0, 0), with its map.

    `which` names the results that a delta moves, in the plural, and `risk` the second row of shares.
    """
    base = departure(0.0, 0.0)[0]
    rule = rule_for(measure, base.margin)
    warned: dict[tuple[float, float], list[str]] = {}

    @cache
    def rows_at(reference_delta: float, delta: float) -> dict[str, dict[str, Any]]:
        limit_errors = {}
        try:
            with no_progress():
                result, shares = departure(reference_delta, delta)
        except AnalysisError as error:
            found, failure, shares = {}, str(error), np.full(len(trial.arms), np.nan)
        else:
            found = {
                row["arm"]: row
                for row in judged_table(result).to_dict("records")
                if row["measure"] == measure
            }
            limit_errors = {arm: _limit_errors(result, row) for arm, row in found.items()}
            failure = f"The analysis gives no {measure.replace('_', ' ')}."
            # Every map that crosses the margin passes near it, and has its own column for Monte Carlo error.
            warned[reference_delta, delta] = [
                text for text in result.warnings if text not in base.warnings and "Monte Carlo" not in text
            ]
        rows, (shares, risks) = {}, np.vstack([shares, np.full(len(trial.arms), np.nan)])[:2]
        for index, arm in enumerate(trial.arms[1:], 1):
            row = found.get(arm, {"note": failure})
            numbers = {name: float(row.get(name, np.nan)) for name in _NUMBERS}
            if not usable(row):
                numbers["lower"] = numbers["upper"] = np.nan
            rows[arm] = {
                "arm": arm,
                "measure": measure,
                "reference_delta": reference_delta,
                "delta": delta,
                **numbers,
                "verdict": rule.verdict(numbers["lower"], numbers["upper"]),
                "reference_positive": shares[0],
                "positive": shares[index],
                "note": row["note"],
                "reference_risk": risks[0],
                "risk": risks[index],
                **limit_errors.get(arm, dict.fromkeys(LIMIT_ERRORS, np.nan)),
            }
        return rows

    axis = sorted({0.0, *map(float, deltas)})
    pairs = list(product(axis, axis))
    mapped = [rows_at(*pair) for pair in progress(pairs, "Tipping map")]
    grids = {arm: pd.DataFrame([rows[arm] for rows in mapped]) for arm in trial.arms[1:]}
    points = [
        tipping_point(grid, rule, partial(lambda arm, *pair: rows_at(*pair)[arm], arm))
        | {"delta_mode": delta_mode}
        for arm, grid in grids.items()
    ]
    for point in points:
        point["sentence"] = sentence(trial, point, grids[point["arm"]], which, risk)
    table = pd.concat(grids.values(), ignore_index=True)
    warnings = []
    if table[["reference_positive", "positive"]].isna().all(axis=None):
        warnings.append(f"The tipping map moves nothing: there are no {which}.")
    if absent := int((table["verdict"] == NOT_ESTIMABLE).sum()):
        warnings.append(f"The tipping map has no interval at {counted(absent, 'point')} of {len(table):,}.")
    if others := [
        warned[pair] for pair in sorted(pairs, key=lambda pair: np.hypot(*pair)) if warned.get(pair)
    ]:
        warnings.append(
            f"At {counted(len(others), 'pair')} of deltas of {len(pairs)}, the tipping map's analysis gave a "
            f"warning of its own. The nearest: {others[0][0]}"
        )
    return replace(
        base,
        warnings=base.warnings + tuple(warnings),
        diagnostics={**base.diagnostics, "tipping": table, "tipping_point": pd.DataFrame(points)},
    )


def _limit_errors(result: Result, row: dict[Any, Any]) -> dict[str, float]:
    """The Monte Carlo errors of a row's limits, or else of its estimate. A ratio's are on the log scale."""
    errors = dict.fromkeys(LIMIT_ERRORS, row["mc_error"])
    if (pooling := result.diagnostics.get("pooling")) is not None:
        own = (pooling["measure"].to_numpy() == row["measure"]) & (pooling["arm"].to_numpy() == row["arm"])
        for name in LIMIT_ERRORS:
            known = pooling[name].to_numpy(float)[own] if name in pooling else np.zeros(0)
            errors[name] = max(known[~np.isnan(known)], default=errors[name])
    return errors
