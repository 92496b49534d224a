"""What each analysis of a study concludes, and which analyses can be set against each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from tbkit.core.errors import joined
from tbkit.core.results import NON_INFERIOR, NOT_NON_INFERIOR, Result, usable
from tbkit.core.trial import Words
from tbkit.report.assumptions import GROUPS, group_of, repeats
from tbkit.report.labels import label_of
from tbkit.show.headline import headline, of_endpoint
from tbkit.show.numbers import level, measure_of

if TYPE_CHECKING:
    from tbkit.methods.analysis import Analysis
    from tbkit.study.study import Study

NO_DIFFERENCE = "no difference shown"
NO_INTERVAL = "no usable interval"
WARNED, FAILED_CHECK = "†", "‡"
_MARKS = {WARNED: "has warnings", FAILED_CHECK: "fails a check of its model"}


@dataclass(frozen=True, eq=False)
class Finding:
    """The main rows of one analysis.

    Attributes:
        rows: by arm, each with its `conclusion`. Empty if the analysis failed.
        shown: the same as a reader is given them, which is as efficacies if the protocol counts those.
        comparable: whether it has the endpoint of the first primary analysis, or else of the study.
        conversion: whether its endpoint is a time to conversion.
        group: the assumption that it varies, as a key of `GROUPS`.
        repeats: the analysis that it is over again, with the same conclusions, if there is one.
    """

    analysis: "Analysis"
    label: str
    result: Result
    rows: dict[str, dict[str, Any]]
    shown: dict[str, dict[str, Any]]
    comparable: bool
    conversion: bool
    group: str
    repeats: "Finding | None" = None

    @property
    def name(self) -> str:
        return self.analysis.name

    @property
    def measure(self) -> str | None:
        return next((row["measure"] for row in self.rows.values()), None)

    @property
    def time(self) -> float:
        return next((row["time"] for row in self.rows.values()), float("nan"))

    @property
    def time_asked(self) -> float:
        """The time, if it sets the estimate apart from others of its measure; otherwise NaN."""
        timed = self.measure in ("converted_by", "rmst", "rmst_difference")
        return self.time if timed else float("nan")

    @property
    def quantity(self) -> tuple[str | None, str]:
        """Equal for analyses whose estimates can share an axis: the measure shown, and what it is of."""
        measure = next((row["measure"] for row in self.shown.values()), None)
        return measure, f"{self.time_asked:g}" if self.conversion else ""

    def alike(self, other: "Finding") -> bool:
        """Whether the two conclusions are in the same terms, and so can agree or differ."""
        same = (self.measure, self.conversion) == (other.measure, other.conversion)
        return same or (self.comparable and other.comparable)

    def event(self, words: Words) -> str:
        """What its counts are of."""
        if self.conversion:
            return words.conversion
        return "favourable outcome" if self.analysis.counts == "favourable" else words.event

    def estimated(self, arm: str) -> bool:
        return not pd.isna(self.rows[arm]["estimate"])

    @property
    def judged(self) -> bool:
        """Whether it has a non-inferiority verdict."""
        return any(row["verdict"] for row in self.rows.values())

    @property
    def mark(self) -> str:
        return mark(self.result)


def findings(study: "Study", only: "Sequence[Analysis] | None" = None) -> list[Finding]:
    """Every analysis, or `only` some: the primary ones, then the sensitivity and the supplementary ones."""
    if only is not None:
        return _findings(study, only)
    kept = getattr(study, "kept", {})  # only a report's study, which nothing changes, has a lasting one
    if "findings" not in kept:
        kept["findings"] = _findings(study, study.analyses)
    return list(kept["findings"])


def _findings(study: "Study", analyses: "Sequence[Analysis]") -> list[Finding]:
    question = _question(study, study.primary)
    roles = ("primary", "sensitivity", "supplementary")
    found: list[Finding] = []
    for analysis in sorted(analyses, key=lambda item: roles.index(item.role)):
        result, asked = study.result(analysis.name), _question(study, analysis)
        conversion, comparable = "conversion" in asked["type"], asked == question and _of_endpoint(result)
        shown = rows = {
            row["arm"]: row | {"conclusion": conclusion(row, conversion, study.trial.words)}
            for row in headline(result).to_dict("records")
        }
        if analysis.counts == "favourable" and rows:
            mirror = "efficacy_difference" if len(study.trial.arms) > 1 else "efficacy"
            mirrored = headline(result, mirror).to_dict("records")
            shown = {row["arm"]: rows[row["arm"]] | row for row in mirrored} or rows
        label, group = label_of(study, analysis.name), group_of(study, analysis, comparable)
        found.append(Finding(analysis, label, result, rows, shown, comparable, conversion, group))
    # One with a map is a repeat of one without, whichever the study file lists first.
    ranked = sorted(
        found, key=lambda item: (item.group != "primary", bool(getattr(item.analysis, "tipping", 0)))
    )
    return [replace(item, repeats=_repeated(study, item, ranked[: ranked.index(item)])) for item in found]


def _repeated(study: "Study", finding: Finding, earlier: list[Finding]) -> Finding | None:
    def said(item: Finding) -> list[str]:
        return [row["conclusion"] for row in item.rows.values()]

    alike = (item for item in earlier if item.rows and said(item) == said(finding))
    return next((item for item in alike if repeats(study, finding.analysis, item.analysis)), None)


def by_group(found: Iterable[Finding]) -> dict[str, list[Finding]]:
    """The analyses by the assumption that they vary, in the order of `GROUPS`, and without the repeats."""
    members = [item for item in found if not item.repeats]
    return {key: own for key in GROUPS if (own := [item for item in members if item.group == key])}


def _question(study: "Study", analysis: "Analysis | None") -> dict[str, Any]:
    """An endpoint's rule, without the times at which it is summarised."""
    endpoint = (analysis and analysis.endpoint) or study.spec.endpoint
    return endpoint.model_dump(exclude={"times", "horizon"})


def _of_endpoint(result: Result) -> bool:
    return of_endpoint(result) and not headline(result)["measure"].isin(["rate", "rate_ratio"]).any()


def conclusion(row: dict[str, Any], conversion: bool, words: Words) -> str:
    """What a contrast's interval shows: its verdict if it has one, or else its direction. "" for no contrast.

    >>> row = {"measure": "hazard_ratio", "lower": 1.1, "upper": 2.0, "verdict": ""}
    >>> conclusion(row, True, Words()), conclusion(row | {"lower": 0.9}, True, Words())
    ('faster conversion', 'no difference shown')
    """
    null = measure_of(row["measure"]).null
    if null is None:
        return ""
    if not usable(row):
        return NO_INTERVAL
    if row["verdict"]:
        return row["verdict"]
    if row["lower"] <= null <= row["upper"]:
        return NO_DIFFERENCE
    above = row["lower"] > null
    if row["measure"] == "rate_ratio":
        return f"{'higher' if above else 'lower'} rate of {words.negative} {words.results}"
    return direction(above == (conversion and row["measure"] != "rmst_difference"), conversion, words)


def direction(better: bool, conversion: bool, words: Words) -> str:
    """A difference from the reference arm, in words."""
    if conversion:
        return f"{'faster' if better else 'slower'} {words.conversion}"
    return "lower risk" if better else "higher risk"


def reason(row: dict[str, Any], margin: float | None) -> str:
    """Where the interval lies, in a sentence that holds whether the protocol counts failures or cures."""
    lower, upper = row["lower"], row["upper"]
    if row["conclusion"] == NON_INFERIOR:
        more = ", though it shows a smaller one" if lower > 0 else ", and shows an advantage" * (upper < 0)
        return f"The interval rules out a disadvantage as large as the margin{more}."
    if row["conclusion"] == NOT_NON_INFERIOR:
        if lower > margin:
            return "The whole interval lies beyond the margin."
        if lower > 0:
            return "The interval shows a disadvantage, which may be as large as the margin."
        return "The interval includes both zero and the margin, so the result is inconclusive."
    if row["conclusion"] == NO_DIFFERENCE:
        return (
            "The interval allows an effect in either direction, so it does not show that the two are alike."
        )
    return ""


def mark(result: Result) -> str:
    """The sign that follows an analysis's name wherever its estimate shows without its warnings."""
    tables, none = result.diagnostics, pd.DataFrame()
    failed = [
        *tables.get("checks", none).get("failed", ()),
        *(not settled for settled in tables.get("convergence", none).get("settled", ())),
        *(p_value < 0.05 for p_value in tables.get("schoenfeld", none).get("p_value", ())),
    ]
    return FAILED_CHECK if any(failed) else WARNED if own_warnings(result) else ""


def own_warnings(result: Result) -> list[str]:
    """Without those that concern only a subgroup."""
    return [text for text in result.warnings if not text.startswith("Subgroup ")]


def key_to_marks(found: list[Finding], others: Iterable[Result] = ()) -> str:
    """What the marks in use mean, or ""."""
    used = {finding.mark for finding in found} | set(map(mark, others))
    return " ".join(f"{sign} {meaning.capitalize()}." for sign, meaning in _MARKS.items() if sign in used)


def _with_exceptions(values: dict[str, str]) -> str:
    """The first analysis's value, and in brackets those of the analyses that have another."""
    usual, *others = dict.fromkeys(values.values())
    rest = [
        f"{value} for {joined(f'“{name}”' for name in values if values[name] == value)}" for value in others
    ]
    return f"{usual} ({'; '.join(rest)})" if rest else usual


def levels_of(found: Sequence[Finding]) -> str:
    """The confidence level of some analyses, as in "95% (90% for “Early”)"."""
    return _with_exceptions({item.label: level(item.result.confidence) for item in found})


def margins_of(found: Sequence[Finding]) -> str:
    """The margin of those of some analyses that have one, as in "6 percentage points". "" if none has."""
    margins = {
        item.label: f"{100 * item.result.margin:.6g} percentage points"
        for item in found
        if item.result.margin
    }
    return _with_exceptions(margins) if margins else ""


def differing_margins(found: Sequence[Finding]) -> str:
    """A sentence on the margins, if they differ between the analyses that have a verdict; otherwise ""."""
    judged = [item for item in found if item.judged]
    return f"The margin is {margins_of(judged)}. " * (len({item.result.margin for item in judged}) > 1)
