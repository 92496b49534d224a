"""What `make coverage` found for each method. Reports and the manual both read it from coverage.csv."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tbkit.errors import joined
from tbkit.show.document import bullets, text
from tbkit.show.numbers import measure_label, number, percent

if TYPE_CHECKING:
    from tbkit.study.analysis import Analysis

STORED = Path(__file__).with_name("coverage.csv")
COVERAGE, BIAS, TYPE_1_ERROR = (0.93, 0.975), 0.2, 0.035  # the targets; the bias is in standard errors
SHAPES = {"cohort": "cohort", "phase2": "phase II", "phase3": "phase III", "malaria": "malaria"}
_MAIN = ["risk_difference", "hazard_ratio", "weighted_odds_ratio", "rate_ratio"]

# Why an analysis misses a target although its assumption holds, by analysis and measure. "" is any measure.
REASONS: dict[tuple[str, str], str] = {}


def stored(path: Path = STORED) -> pd.DataFrame:
    """A row for each shape, mechanism, analysis, measure, arm and time, with whether it `misses` a target."""
    table = pd.read_csv(path).fillna({"arm": ""})
    table["relative_bias"] = table["bias"] / table["empirical_se"]
    off = ~table["coverage"].between(*COVERAGE) | (table["relative_bias"].abs() >= BIAS)
    return table.assign(misses=table["holds"] & (off | (table["type_1_error"] > TYPE_1_ERROR)))


def main_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Each cell's contrast between the arms, at its last time."""
    rows = table[table["measure"].isin(_MAIN)]
    return rows.drop_duplicates(["shape", "mechanism", "analysis"], keep="last")


def reason(analysis: str, measure: str) -> str | None:
    return REASONS.get((analysis, measure)) or REASONS.get((analysis, ""))


def _variants(analysis: "Analysis") -> list[str]:
    """The names under which the simulations know an analysis."""
    if analysis.method == "reference_based":
        used = [getattr(analysis, "strategy"), *getattr(analysis, "strategies").values()]  # noqa: B009
        return [f"reference_based ({name})" for name in used + ["cr"] * bool({"j2r", "cir"} & set(used))]
    sampling = getattr(analysis, "sampling", "path")
    return [analysis.method if sampling == "path" else f"{analysis.method} ({sampling})"]


def coverage_note(analyses: Iterable["Analysis"]) -> None:
    """Say how the intervals of these analyses' methods fared in tbkit's own simulations, and why if badly."""
    table = stored()
    names = dict.fromkeys(name for analysis in analyses for name in _variants(analysis))
    found = {name: rows for name in names if len(rows := table[table["analysis"] == name])}
    if found:
        text(
            "**In simulation.** tbkit's manual tries each method on {count:,} simulated trials of fixed designs, "
            "which are not this study's. The 95% interval of the main contrast covered the truth this often:",
            count=int(table["replicates"].min()),
        )
        bullets(_finding(name, rows) for name, rows in found.items())


def _finding(name: str, rows: pd.DataFrame) -> str:
    main, parts = main_rows(rows), []
    for holds, where in ((True, "where its assumption held"), (False, "where its assumption failed")):
        if len(shares := main.loc[main["holds"] == holds, "coverage"]):
            ends = dict.fromkeys(map(percent, [shares.min(), shares.max()]))
            parts.append(f"{' to '.join(ends)} {where}")
    sentences = [f"{name}: {joined(parts)}."]
    missed = rows[rows["misses"]]
    for why, group in missed.groupby(
        [reason(name, measure) or "" for measure in missed["measure"]], sort=False
    ):
        row = group.loc[(group["coverage"] - 0.95).abs().idxmax()]
        sentences.append(
            f"{why} For '{measure_label(row['measure'], unit=False).lower()}' in the {SHAPES[row['shape']]} design, "
            f"coverage was {percent(row['coverage'])}, the bias {number(row['relative_bias'])} standard errors, "
            f"and the empirical standard error {number(row['empirical_se'], 3)}"
            + (f" against a reported {number(row['model_se'], 3)}." if pd.notna(row["model_se"]) else ".")
        )
    return " ".join(sentence.strip() for sentence in sentences)
