"""Rows of the results table from each arm's risk. Every method's verdict is reached here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from tbkit.core.errors import InputError
from tbkit.core.results import NON_INFERIOR, NOT_NON_INFERIOR, TOO_NARROW, Result, verdict
from tbkit.estimate.intervals import Test, deviate, effective_size, invert, pooled_score, score_weight
from tbkit.estimate.options import Interval
from tbkit.estimate.pooling import Row, check_confidence, jackknife_error, leave_one_out, pool
from tbkit.estimate.risk_models import Risks
from tbkit.numerics import proportions

FEW_EVENTS = "The data are too few for a large-sample interval, so this rests on the score test."
_EXACT = 1e-9  # a fitted risk this near to 0 or 1 is on its way there
_LOG_END = 16.0  # a limit of a log ratio that lies beyond this is infinite

# Each contrast is a difference on a scale: the scale, its slope, and the score statistic.
_SCALES: dict[str, tuple[Callable[..., np.ndarray], ...]] = {
    "risk_difference": (np.asarray, np.ones_like, proportions.difference_score),
    "risk_ratio": (np.log, np.reciprocal, proportions.ratio_score),
    "odds_ratio": (special.logit, lambda risk: 1 / (risk * (1 - risk)), proportions.odds_score),
}


def check_reporting(confidence: float, margin: float | None) -> None:
    check_confidence(confidence)
    if margin is not None and not 0 <= margin < 1:
        raise InputError(f"`margin` must be a risk difference from 0 to 1, such as 0.06, and is {margin}.")


def bounded(risks: np.ndarray) -> np.ndarray:
    """Risks within [0, 1], and exactly 0 or 1 where a fit only approaches that."""
    return np.where(risks < _EXACT, 0.0, np.where(risks > 1 - _EXACT, 1.0, risks))


def normal_row(estimate: float, variance: float, confidence: float, *, ratio: bool = False) -> Row:
    """An estimate with its Wald interval and test. For a `ratio`, `estimate` is its logarithm."""
    return pool(np.array([estimate]), np.array([max(variance, 0.0)])).row(confidence, ratio=ratio)


def _weights(risks: Risks) -> np.ndarray:
    """(arms,): how far each arm's risk needs the score statistic."""
    pooled = pool(risks.values, risks.variances)
    return np.maximum(score_weight(pooled.estimate, pooled.se**2, risks.sizes.mean(axis=0)), risks.overfitted)


def risk_row(risks: Risks, index: int, confidence: float) -> Row:
    """One arm's risk, with Wilson's interval."""
    own = risks.of([index])
    pooled = pool(own.values, own.variances, own.complete_df)[0]
    row = pooled.row(confidence, test=False)
    spread = row["estimate"] * (1 - row["estimate"])
    size = spread / row["se"] ** 2 if spread * row["se"] > 0 else own.sizes.mean()
    limits = np.array(proportions.wilson(row["estimate"], size, pooled.quantile(confidence)))
    if weight := _weights(own)[0]:
        sizes = effective_size(own.values, own.variances, own.sizes)
        if pooled.between:
            scores = partial(proportions.share_score, own.values, sizes)
            sound = invert(lambda true: pooled_score(scores(true)), pooled.estimate, (0, 1), confidence)
        else:
            sound = np.array(proportions.wilson(row["estimate"], sizes.mean(), pooled.quantile(confidence)))
        limits = weight * sound + (1 - weight) * limits
    return row | {"lower": limits[0], "upper": limits[1]}


def contrasts(
    risks: Risks,
    index: int,
    *,
    confidence: float,
    margin: float | None,
    interval: Interval = "auto",
    resampled: np.ndarray | None = None,
    ratios: bool = True,
) -> dict[str, Row]:
    """One arm against the first, by measure. `resampled` is (resamples, arms), in place of the covariance."""
    pair = risks if risks.values.shape[1] == 2 else risks.of([0, index])
    if np.isnan(pair.values).any():
        return {measure: {"note": "Not estimable: an arm has no known outcome."} for measure in _SCALES}
    draws = None if resampled is None else bounded(resampled[:, [0, index]])
    measures = _SCALES if ratios else ["risk_difference"]
    rows = {name: _contrast(name, pair, confidence, margin, interval, draws) for name in measures}
    row = rows["risk_difference"]
    if interval == "wald" and _weights(pair).any():
        sound = _contrast("risk_difference", pair, confidence, margin, "auto", draws)
        row["sound_limits"] = sound["lower"], sound["upper"]
        if row["lower"] == row["upper"]:
            row["note"] = "The interval has collapsed to a point, and supports no test or verdict."
            row["verdict"], row["p_non_inferiority"] = row["verdict"] and NOT_NON_INFERIOR, np.nan
        elif margin is not None:
            row["p_non_inferiority"] = max(row["p_non_inferiority"], sound["p_non_inferiority"])
            if row["verdict"] == NON_INFERIOR != sound["verdict"]:
                row["verdict"], row["note"] = NOT_NON_INFERIOR, TOO_NARROW
    return rows


def judged_table(result: Result) -> pd.DataFrame:
    """The result's table with the limits that its verdicts rest on, for judging against any bound.

    These are the table's own, but where Wald's were asked for with few events: then the wider of two counts.
    """
    table = result.table
    if "score_limits" not in result.diagnostics:
        return table
    for sound in result.diagnostics["score_limits"].itertuples():
        own = (
            (table["measure"] == "risk_difference")
            & (table["arm"] == sound.arm)
            & (table["lower"] < table["upper"])
        )
        table = table.assign(
            lower=table["lower"].mask(own, table["lower"].clip(upper=sound.lower)),
            upper=table["upper"].mask(own, table["upper"].clip(lower=sound.upper)),
            note=table["note"].mask(own, FEW_EVENTS),
        )
    return table


def _on_scale(measure: str, pair: Risks) -> tuple[np.ndarray, np.ndarray, str]:
    """Each imputation's contrast and its variance, both NaN if the pooled risks have none; and a note."""
    scale, slope, _ = _SCALES[measure]
    note, mean = "", pair.values.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        values, slopes = scale(pair.values), slope(pair.values)
        if not np.isfinite(scale(mean)).all():
            why = f"Not estimable: an arm has no events{', or only events' * (measure == 'odds_ratio')}."
            return np.full(1, np.nan), np.full(1, np.nan), why
        if not np.isfinite(values).all():
            slopes = np.broadcast_to(slope(mean), values.shape)
            values = scale(mean) + slopes * (pair.values - mean)
            note = "A risk is 0 or 1 in some imputations, so this is the ratio of the pooled risks."
    gradient = slopes * [-1, 1]
    variances = np.einsum("ma,mab,mb->m", gradient, pair.covariance, gradient)
    if not note:
        variances = pair.contrast_variances.get(measure, variances)
    return values[:, 1] - values[:, 0], np.maximum(variances, 0), note


def _contrast(
    measure: str,
    pair: Risks,
    confidence: float,
    margin: float | None,
    interval: Interval,
    draws: np.ndarray | None,
) -> Row:
    ratio = measure != "risk_difference"
    values, variances, note = _on_scale(measure, pair)
    estimable = not np.isnan(values[0])
    weight = 0.0 if interval == "wald" else _weights(pair).max() if interval == "auto" or ratio else 1.0
    if not estimable and (not weight or np.ptp(pair.values) == 0):
        return {"note": note}
    pooled = pool(values, variances, pair.complete_df)
    row = pooled.row(confidence, ratio=ratio) if estimable else {}
    score = proportions.newcombe_score if interval == "newcombe" and not ratio else _SCALES[measure][2]
    sizes = effective_size(pair.values, pair.variances, pair.sizes)
    test = Test(
        partial(deviate, pooled), partial(score, pair.values.T[..., None], sizes.T[..., None]), weight
    )
    if draws is not None and row.get("se", 0) > 0:
        resampled, test, note = _from_resamples(measure, draws, test, confidence)
        row |= resampled
    if weight:
        end = _LOG_END if ratio else 1.0
        centre = pooled.estimate if estimable else end * np.sign(np.diff(pair.values.mean(axis=0))[0])
        limits = invert(test, centre, (-end, end), confidence)
        if ratio:
            limits = np.exp(np.where(np.abs(limits) < end - 1e-3, limits, np.copysign(np.inf, limits)))
        row |= {"lower": limits[0], "upper": limits[1], "p_value": test.two_sided()}
    if not ratio:
        note = FEW_EVENTS if weight and interval == "auto" else note
        row["verdict"] = verdict(row["upper"], margin)
        row["p_non_inferiority"] = np.nan if margin is None else test.below(margin)
        if pooled.between and len(values) > 2:
            without = np.transpose(leave_one_out(values, variances, pair.complete_df).interval(confidence))
            if weight:
                without = weight * test.score_limits_without_each(limits) + (1 - weight) * without
            row["mc_error_lower"], row["mc_error_upper"] = jackknife_error(without)
    return row | {"note": note}


def _from_resamples(measure: str, draws: np.ndarray, test: Test, confidence: float) -> tuple[Row, Test, str]:
    """The percentile interval, the test that agrees with it, and a note."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.sort(np.diff(_SCALES[measure][0](draws))[:, 0])
    if count := int((~np.isfinite(values)).sum()):
        return {}, test, f"A risk is 0 or 1 in {count:,} of the resamples, so they are not used here."
    row = _percentiles(values, confidence)
    if measure != "risk_difference":
        row |= {key: np.exp(row[key]) for key in ("lower", "upper")}
    beyond = min((values <= 0).sum(), (values >= 0).sum())
    row["p_value"] = min(1.0, 2 * (beyond + 1) / (len(values) + 1))
    note = "No resample crosses no effect, so the p-value is the least that this many can give."
    shares = np.arange(1, len(values) + 1) / (len(values) + 1)
    test = replace(test, large=lambda value: -special.ndtri(np.interp(value, values, shares)))
    return row, test, "" if beyond or test.weight else note


def _percentiles(draws: np.ndarray, confidence: float) -> Row:
    lower, upper = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], method="weibull")
    return {"se": draws.std(ddof=1), "lower": lower, "upper": upper}


def contrast_rows(
    arms: Sequence[str],
    risks: np.ndarray,
    covariance: np.ndarray,
    sizes: np.ndarray,
    *,
    confidence: float,
    margin: float | None,
    resampled: np.ndarray | None = None,
    informative: np.ndarray | None = None,
    events: np.ndarray | None = None,
) -> list[Row]:
    """Each arm's risk and its contrasts with the first arm, from one data set. A risk of NaN has no data.

    `resampled` is (resamples, arms). With it, standard errors and percentile intervals are its own.
    `informative` is the effective number with a known outcome in each arm, if that is less than `sizes`.
    `events` counts the failures that were seen.
    """
    risks = bounded(risks)
    varies = (risks > 0) & (risks < 1)
    covariance = np.where(np.outer(varies, varies), covariance, 0.0)
    stack = Risks(
        risks[None], covariance[None], np.asarray(sizes if informative is None else informative)[None]
    )
    rows = []
    for index, name in enumerate(arms):
        row: Row = {"note": "Not estimable: no outcome is known."}
        if not np.isnan(risks[index]):
            row = risk_row(stack, index, confidence)
            if resampled is not None and varies[index]:
                weight, own = (
                    _weights(stack.of([index]))[0],
                    _percentiles(bounded(resampled[:, index]), confidence),
                )
                row |= own | {key: weight * row[key] + (1 - weight) * own[key] for key in ("lower", "upper")}
        seen = None if events is None else events[index]
        rows.append(row | {"measure": "risk", "arm": name, "n": round(sizes[index]), "events": seen})
    for index, name in enumerate(arms[1:], 1):
        found = contrasts(stack, index, confidence=confidence, margin=margin, resampled=resampled)
        shared = {"arm": name, "n": round(sizes[0] + sizes[index])}
        rows += [row | shared | {"measure": measure} for measure, row in found.items()]
    return rows
