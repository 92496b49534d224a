"""Rubin's rules, and the rows of the results table that they fill."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tbkit.core.errors import InputError
from tbkit.core.outcomes import Outcomes
from tbkit.core.results import COLUMNS, Result, results_table, usable

Row = dict[str, Any]
NEAR_BOUND = "within two Monte Carlo errors of"
_SAME = 1e-11  # imputations whose estimates differ by less than this differ only by rounding


@dataclass(frozen=True)
class Pooled:
    """Estimates pooled over `imputations`. Every array has the shape of one imputation's estimates."""

    estimate: np.ndarray
    within: np.ndarray
    between: np.ndarray
    se: np.ndarray
    df: np.ndarray
    fmi: np.ndarray
    imputations: int

    def __getitem__(self, index: Any) -> "Pooled":
        arrays = [getattr(self, field.name)[index] for field in fields(self)[:-1]]
        return Pooled(*arrays, imputations=self.imputations)  # type: ignore[misc]

    def quantile(self, confidence: float) -> np.ndarray:
        """How many standard errors a two-sided interval reaches on each side."""
        return special.stdtrit(self.df, (1 + confidence) / 2)

    def interval(self, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        reach = self.quantile(confidence) * self.se
        return self.estimate - reach, self.estimate + reach

    def row(self, confidence: float, *, ratio: bool = False, test: bool = True) -> Row:
        """The numbers of one estimate. For a `ratio`, what was pooled is its logarithm."""
        with np.errstate(over="ignore"):
            values = (np.exp if ratio else np.array)([self.estimate, *self.interval(confidence)])
        row: Row = dict(zip(("estimate", "lower", "upper"), values.tolist(), strict=True), se=float(self.se))
        if test and self.se > 0:
            row["p_value"] = float(2 * special.stdtr(self.df, -abs(self.estimate) / self.se))
        if self.imputations > 1:
            row |= {
                "df": float(self.df),
                "fmi": float(self.fmi),
                "mc_error": float(np.sqrt(self.between / self.imputations)),
                "within": float(self.within),
                "between": float(self.between),
            }
        return row


def pool(estimates: np.ndarray, variances: np.ndarray, complete_df: float = np.inf) -> Pooled:
    """Pool along the first axis, with the degrees of freedom of Barnard and Rubin (1999).

    Where the imputations agree, the answer is the complete-data one, with its normal interval.

    >>> pooled = pool(np.array([1.0, 2.0, 3.0]), np.array([1.0, 1.0, 1.0]))
    >>> float(pooled.estimate), round(float(pooled.se) ** 2, 4), round(float(pooled.df), 3)
    (2.0, 2.3333, 6.125)
    """
    count = len(estimates)
    estimate, within = estimates.mean(axis=0), variances.mean(axis=0)
    agree = np.ptp(estimates, axis=0) <= _SAME * (1 + np.abs(estimate))
    estimate = np.where(agree, estimates[0], estimate)
    between = np.where(agree, 0.0, estimates.var(axis=0, ddof=min(1, count - 1)))
    return _combine(estimate, within, between, count, complete_df)


def leave_one_out(estimates: np.ndarray, variances: np.ndarray, complete_df: float = np.inf) -> Pooled:
    """What `pool` gives without each of three or more imputations in turn, along the first axis."""
    count, distance = len(estimates), estimates - estimates.mean(axis=0)
    between = np.maximum((distance**2).sum(axis=0) - distance**2 * count / (count - 1), 0) / (count - 2)
    estimate, within = ((values.sum(axis=0) - values) / (count - 1) for values in (estimates, variances))
    return _combine(estimate, within, between, count - 1, complete_df)


def jackknife_error(without_each: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of anything pooled, from its values with each imputation left out."""
    return np.sqrt((len(without_each) - 1) * without_each.var(axis=0))


def _combine(
    estimate: np.ndarray, within: np.ndarray, between: np.ndarray, count: int, complete_df: float
) -> Pooled:
    agree, added = between == 0, (1 + 1 / count) * between
    share = added / np.where(agree, 1.0, within + added)
    with np.errstate(divide="ignore", over="ignore"):
        inverse_df = share**2 / max(count - 1, 1)
        if np.isfinite(complete_df):
            complete_df = max(complete_df, 1)
            inverse_df += 1 / ((complete_df + 1) / (complete_df + 3) * complete_df * (1 - share))
        df = np.where(agree, np.inf, np.maximum(1 / inverse_df, 1))
    fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(estimate, within, between, np.sqrt(within + added), df, fmi, count)


def pool_chi_squared(statistics: np.ndarray, df: int) -> tuple[float, float]:
    """The mean statistic and one p-value from a chi-squared test in each imputation.

    This is the D2 rule of Li, Meng, Raghunathan and Rubin (1991).
    """
    count, mean = len(statistics), float(statistics.mean())
    if np.ptp(statistics) <= _SAME * (1 + mean):
        return mean, float(special.chdtrc(df, mean))
    increase = (1 + 1 / count) * np.sqrt(statistics).var(ddof=1)
    statistic = max((mean / df - (count + 1) / (count - 1) * increase) / (1 + increase), 0)
    return mean, float(
        special.fdtrc(df, df ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2, statistic)
    )


def blocks(imputations: int, cells_each: int) -> Iterator[slice]:
    """Slices of a stack that keep a fit's working arrays small."""
    size = max(1, 2_000_000 // max(cells_each, 1))
    return (slice(start, start + size) for start in range(0, imputations, size))


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"`confidence` must lie between 0 and 1, as 0.95 does; it is {confidence}.")


def pooled_result(
    outcomes: Outcomes,
    rows: list[Row],
    *,
    confidence: float,
    margin: float | None = None,
    wanted_mc_error: float | None = None,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
    diagnostics: Mapping[str, pd.DataFrame] | None = None,
) -> Result:
    """An estimator's rows, with all that the imputer and the endpoint had to say."""
    imputed = outcomes.imputed
    tables = {**imputed.diagnostics, **(diagnostics or {})}
    warnings = [*imputed.warnings, *outcomes.warnings, *warnings]
    if any("between" in row for row in rows):
        warnings += [text for row in rows for text in _hangs_on_the_seed(row, margin)]
        tables["pooling"] = components = _components(rows, wanted_mc_error)
        contrasts = components[components["measure"].isin(["risk_difference", "hazard_ratio"])]
        needed = (contrasts if len(contrasts) else components)["imputations_needed"].max()
        if needed > len(imputed):
            wanted = "a tenth of the standard error" if wanted_mc_error is None else f"{wanted_mc_error:g}"
            warnings.append(
                f"A Monte Carlo error of at most {wanted} needs about {needed:,} imputations; "
                f"{len(imputed):,} were drawn."
            )
    return Result(
        table=results_table(
            imputed.method, [{key: row[key] for key in row if key in COLUMNS} for row in rows]
        ),
        assumption=imputed.assumption,
        reference_arm=outcomes.trial.arms[0],
        confidence=confidence,
        margin=margin,
        simulated=outcomes.trial.simulated,
        time_unit=outcomes.trial.time_unit,
        notes=tuple(dict.fromkeys([*imputed.notes, *outcomes.notes, *notes])),
        warnings=tuple(dict.fromkeys(warnings)),
        diagnostics=tables,
    )


def _hangs_on_the_seed(row: Row, margin: float | None) -> list[str]:
    """A warning if the limit that decides a comparison is as near its bound as chance could move it."""
    if row["measure"] not in ("risk_difference", "hazard_ratio") or not row.get("arm") or not usable(row):
        return []
    ratio = row["measure"] == "hazard_ratio"
    against_margin = margin is not None and not ratio
    bound = "the margin" if against_margin else int(ratio)
    for limit in ("upper",) if against_margin else ("lower", "upper"):
        error = row.get(f"mc_error_{limit}") or row.get("mc_error") or 0.0
        distance = np.log(max(row[limit], 1e-300)) if ratio else row[limit] - (margin or 0)
        if abs(distance) < 2 * error:
            return [
                f"The {limit} limit for '{row['arm']}' is {NEAR_BOUND} {bound}, "
                "so another seed could change the verdict. Draw more imputations."
            ]
    return []


def _components(rows: list[Row], wanted_mc_error: float | None) -> pd.DataFrame:
    """Each pooled row's variance components, and the imputations that the wanted Monte Carlo error needs."""
    pooled = [row for row in rows if "between" in row]

    def numbers(*names: str) -> dict[str, np.ndarray]:
        return {name: np.array([row.get(name) for row in pooled], float) for name in names}

    between, se = numbers("between", "se").values()
    wanted = se / 10 if wanted_mc_error is None else np.full(len(se), float(wanted_mc_error))
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.nan_to_num(between / wanted**2)
    return pd.DataFrame(
        {name: [row.get(name, np.nan) for row in pooled] for name in ("measure", "arm")}
        | numbers("time", "within", "between")
        | {"total": se**2, **numbers("se", "fmi", "df", "mc_error"), "wanted_mc_error": wanted}
        | {"imputations_needed": np.ceil(needed).clip(2, 1e15).astype("int64")}
        | numbers("mc_error_lower", "mc_error_upper")
        | {"term": [row.get("term") or "" for row in pooled]}
    )
