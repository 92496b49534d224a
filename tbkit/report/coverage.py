"""What `make coverage` found for each method. Reports and the manual both read it from coverage.csv."""

from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tbkit.core.errors import joined
from tbkit.methods.efficacy.options import EfficacyAnalysis
from tbkit.methods.reference_based.imputer import NAMES
from tbkit.methods.table import METHODS
from tbkit.show.document import bullets, text
from tbkit.show.numbers import capital, measure_label, number, percent

if TYPE_CHECKING:
    from tbkit.methods.analysis import Analysis
    from tbkit.study.study import Study

STORED = Path(__file__).with_name("coverage.csv")
COVERAGE, BIAS, TYPE_1_ERROR = (0.93, 0.975), 0.2, 0.035  # the targets; the bias is in standard errors
# A figure within this many Monte Carlo errors of nominal is no miss. From 2,000 trials on, that excuses none.
CHANCE = 3
_SHAPES = {"phase2": "phase II", "phase3": "phase III"}
_MAIN = ["risk_difference", "hazard_ratio", "weighted_odds_ratio", "rate_ratio"]

_MEDIAN = (
    "A median can only be the time of a visit. Its interval spans whole visits and so covers too often, and its "
    "mean is off by up to half a visit when the true curve passes near one half."
)
_ACCURACY = (
    "A sensitivity or specificity that is estimated as 1 gets no interval, which counts as not covering. That is "
    "commoner with few visits, where the estimates also lean towards 1."
)
_TRACED = (
    "This design traces every death, which tbkit cannot be told. So it imputes a few deaths too many, and each "
    "arm's risk is a little high."
)
_FEW_TYPED = (
    "A drug's risk rests on a handful of typed failures, so its interval is a little short. With very few, the "
    "estimate also leans towards the prior's share of recrudescences."
)
_ANCHORED = "Rubin's variance is information-anchored, and so is wider than repeated sampling needs."
# Why an analysis misses a target although its assumption holds, by analysis and measure. "" is any other measure.
REASONS: dict[tuple[str, str], str] = {
    **{(name, "median_time"): _MEDIAN for name in ("observed", "locf", "twofold", "tilt", "car")},
    **{
        (name, kind): _ACCURACY
        for name in ("hmm", "hmm (viterbi)")
        for kind in ("sensitivity", "specificity")
    },
    **{(name, "risk"): _TRACED for name in ("hot_deck", "reference_based (normal)")},
    **{(f"{name} (genotypes)", "risk"): _FEW_TYPED for name in ("ipw", "gcomp", "doubly_robust")},
    **{(f"reference_based ({name})", ""): _ANCHORED for name in ("j2r", "cir", "cr", "lmcf")},
    ("fcs (genotypes)", ""): (
        "With only a few typed failures, the prior draws each drug's share of recrudescences towards a half. That "
        "raises a low risk and shrinks a difference, whose interval is then wider than it need be."
    ),
    ("fcs", "risk"): (
        "Where the true risk is 0, an imputation can add a failure but never take one away, and every interval "
        "holds the truth."
    ),
    (
        "observed",
        "converted_by",
    ): "Late in a small arm few remain at risk, and the interval errs on the wide side.",
    ("hmm (viterbi)", ""): (
        "The Viterbi path is one imputation, and the likeliest path after dropout seldom has a relapse. So its "
        "risks are too low and its intervals too narrow."
    ),
    ("car", "odds_ratio"): (
        "The minimum-distance odds ratio is ruled by the last visits, and is unstable when few remain unconverted "
        "there. Prefer the weighted odds ratio."
    ),
    ("poisson", "rate"): (
        "The rate is that of the results seen. A window whose first visit is never missed gives that visit too "
        "much weight, even if the others are missed completely at random."
    ),
}


@cache
def stored(path: Path = STORED) -> pd.DataFrame:
    """A row for each shape, mechanism, analysis, measure, arm and time, with whether it `misses` a target."""
    table = pd.read_csv(path).fillna({"arm": ""})
    table["relative_bias"] = table["bias"] / table["empirical_se"]
    coverage, error, chance = table["coverage"], table["type_1_error"], CHANCE / table["replicates"] ** 0.5
    off = ~coverage.between(*COVERAGE) & ~((coverage - 0.95).abs() <= chance * (0.95 * 0.05) ** 0.5)
    off |= table["relative_bias"].abs() >= chance.clip(lower=BIAS)
    off |= (error > TYPE_1_ERROR) & (error - 0.025 > chance * (0.025 * 0.975) ** 0.5)
    return table.assign(misses=table["holds"] & off)


def main_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Each cell's contrast between the arms, at its last time."""
    rows = table[table["measure"].isin(_MAIN)]
    return rows.drop_duplicates(["shape", "mechanism", "analysis"], keep="last")


def reason(analysis: str, measure: str) -> str | None:
    return REASONS.get((analysis, measure)) or REASONS.get((analysis, ""))


def _variants(analysis: "Analysis") -> list[str]:
    """The names under which the simulations know an analysis."""
    method, options = analysis.method, analysis.model_dump(exclude_defaults=True)
    if isinstance(analysis, EfficacyAnalysis):
        return [f"{method} (genotypes)"]
    if method == "reference_based":
        rounded = options.get("model") == "normal" or "rounding" in options
        used = [options.get("strategy", "mar"), *options.get("strategies", {}).values()]
        return [f"{method} ({name})" for name in used + ["normal"] * rounded]
    if "sampling" in options:
        return [f"{method} ({options['sampling']})"]
    delta = "sequential delta" if "delta_mode" in options else "per-result delta"
    used = ["ordinal"] * ("ordinal" in options) + [delta] * ("delta" in options)
    used += ["Kaplan-Meier"] * (options.get("summary") == "kaplan_meier")
    return [method, *(f"{method} ({name})" for name in used)]


def coverage_note(study: "Study", analyses: Sequence["Analysis"]) -> None:
    """Say how the intervals of these analyses' methods fared in tbkit's own simulations, and why if badly."""
    measures = {measure for analysis in analyses for measure in study.result(analysis.name).table["measure"]}
    if found := findings(analyses, measures):
        counts = stored()["replicates"]
        text(
            "**In simulation.** tbkit's manual tries each method on fixed designs, which are not this study's, with "
            "{count} simulated trials of each. The 95% interval of the main contrast covered the truth this often:",
            count=" to ".join(dict.fromkeys(f"{count:,}" for count in (counts.min(), counts.max()))),
        )
        bullets(found)


def findings(analyses: Sequence["Analysis"], measures: Collection[str]) -> list[str]:
    """A few sentences for each method, with its misses among these measures."""
    table = stored()
    names = dict.fromkeys(name for analysis in analyses for name in _variants(analysis))
    return [_finding(name, rows, measures) for name in names if len(rows := table[table["analysis"] == name])]


def _in_words(name: str) -> str:
    method, _, variant = name.removesuffix(")").partition(" (")
    words = capital(METHODS[method].words.format(positive="positive", negative="negative"))
    return f"{words} ({NAMES.get(variant, variant)})" if variant else words


def _finding(name: str, rows: pd.DataFrame, measures: Collection[str]) -> str:
    main, parts = main_rows(rows), []
    for holds, where in ((True, "where its assumption held"), (False, "where its assumption failed")):
        if len(shares := main.loc[main["holds"] == holds, "coverage"]):
            ends = dict.fromkeys(map(percent, [shares.min(), shares.max()]))
            parts.append(f"{' to '.join(ends)} {where}")
    least = rows.loc[~rows["holds"], "coverage"].min()
    lower = f", with as little as {percent(least)} for another measure" * bool(
        least < main["coverage"].min() - 0.05
    )
    sentences = [f"{_in_words(name)}: {joined(parts)}{lower}."]
    missed = rows[rows["misses"] & rows["measure"].isin(measures)]
    for why, group in missed.groupby(
        missed["measure"].map(lambda measure: reason(name, measure) or ""), sort=False
    ):
        row = group.loc[(group["coverage"] - 0.95).abs().idxmax()]
        sentences.append(
            f"{why} For '{measure_label(row['measure'], unit=False).lower()}' in the design "
            f"'{_SHAPES.get(row['shape'], row['shape'])}', coverage was {percent(row['coverage'])} "
            f"and the bias {number(row['relative_bias'])} standard errors."
            + (
                f" The type I error was {percent(row['type_1_error'])}."
                if pd.notna(row["type_1_error"])
                else ""
            )
        )
    return " ".join(sentence.strip() for sentence in sentences)
