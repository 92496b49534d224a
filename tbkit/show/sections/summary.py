"""The one-page summary. Each sentence is chosen by the results, so that it is true whatever they are."""

import re
from math import ceil, hypot
from typing import TYPE_CHECKING, Any

from tbkit import explore
from tbkit.errors import counted
from tbkit.show import document
from tbkit.show.analyses import method_name, population_name
from tbkit.show.conclusions import (
    FAILED_CHECK,
    NO_INTERVAL,
    Finding,
    findings,
    key_to_marks,
    own_warnings,
    reason,
    tally,
)
from tbkit.show.headline import analysed, headline
from tbkit.show.markup import Markdown, label, markdown
from tbkit.show.numbers import (
    capital,
    estimate_text,
    joined,
    level,
    measure_label,
    measure_of,
    number,
    percent,
    unit_of,
    value_text,
)
from tbkit.show.study_forest import ALT, study_forest, usual_population

if TYPE_CHECKING:
    from tbkit.study.study import Study

# The room under the heading of the summary's page, in CSS pixels, and what a line of its text takes and holds.
_PAGE = {"a4": 895, "letter": 830}
_LINE, _LETTERS, _PARAGRAPH = 18, 92, 7
_LEAST_FOREST = 200


def page(study: "Study") -> None:
    """The primary result, the missing data, who disagrees, the nearest tipping point, and a forest plot."""
    found = findings(study)
    for brief in (False, True):
        paragraphs = [*primary_result(study, found, brief), missing_data(study, brief)]
        paragraphs += [*agreement(study, found, brief), *tipping(study, found, brief)]
        room = _PAGE[study.spec.report.paper] - sum(map(_height, paragraphs)) - 3 * _LINE
        svg, shown = _forest(study, found, max(room, _LEAST_FOREST))
        if shown == len(found):
            break
    for paragraph in paragraphs:
        document.text(paragraph)
    if svg:
        every = shown == len(found)
        caption = markdown(
            "{which}. {marks} [@sec-comparison has the details.]{{.optional}}"
            if every
            else "{which}, as the page holds no more. {marks} [@sec-comparison plots them all.]{{.optional}}",
            which="Every analysis" if every else f"The first {shown} of the {len(found)} analyses",
            marks=usual_population(study) + key_to_marks(found[:shown]),
        )
        document.figure(svg, caption, label=label("fig", "summary"), alt=ALT)


def _height(paragraph: str) -> float:
    lines = [re.sub(r"\\(.)|[*]", r"\1", line) for line in paragraph.splitlines() if line]
    return _PARAGRAPH + _LINE * sum(ceil(len(line) / _LETTERS) for line in lines)


def _forest(study: "Study", found: list[Finding], room: float) -> tuple[str | None, int]:
    """The plot of as many analyses as fit the room when it is shrunk by no more than a fifth."""
    shown = len(found)
    while chart := study_forest(study, found[:shown], compact=True):
        svg = document.chart_svg(chart)
        width, height = (float(re.findall(rf' {side}="([\d.]+)"', svg)[0]) for side in ("width", "height"))
        if 0.8 * height <= room or shown == 1:
            scale = min(1, room / height)
            size = f'width="{scale * width:.0f}" height="{scale * height:.0f}"'
            return re.sub(r'width="[\d.]+" height="[\d.]+"', size, svg, count=1), shown
        shown = max(1, shown - ceil((height - room / 0.8) / 26))
    return None, len(found)


def _sentences(*parts: str) -> Markdown:
    """Join parts that are Markdown already."""
    return Markdown(" ".join(filter(None, parts)))


def _with_bullets(lead: str, items: list[Markdown]) -> Markdown:
    if len(items) < 2:
        return _sentences(lead, *items)
    return Markdown("\n".join([lead, "", *(f"- {item}" for item in items)]))


def primary_result(study: "Study", found: list[Finding], brief: bool = False) -> list[Markdown]:
    """The first primary analysis in full, then each other one in a sentence."""
    primary = [finding for finding in found if finding.analysis.role == "primary"]
    if not primary:
        return [
            markdown("**Primary analysis.** The study file names none, so no result here is the trial's own.")
        ]
    paragraphs = [stated(study, primary[0], "Primary analysis", brief)]
    for finding in primary[1:]:
        if finding.measure != primary[0].measure or not finding.comparable:
            paragraphs.append(stated(study, finding, "Also primary", brief=True))
            continue
        arms = [
            f"{_of_arm(study, arm)}{estimate_text(row, finding.result.margin)}"
            + (f", {row['conclusion']}" if row["conclusion"] else "")
            for arm, row in finding.rows.items()
        ]
        said = markdown(
            "**Also primary.** {name} ({about}): {arms}.",
            name=finding.name,
            about=_about(study, finding, brief=True),
            arms="; ".join(arms),
        )
        paragraphs.append(_sentences(said, _doubts(finding)))
    return paragraphs


def stated(study: "Study", finding: Finding, lead: str, brief: bool = False) -> Markdown:
    """One analysis's estimates, each with its conclusion and the reason for it."""
    result, trial = finding.result, study.trial
    start = markdown(
        "**{lead}.** {name} ({about})", lead=lead, name=finding.name, about=_about(study, finding, brief)
    )
    if not finding.rows:
        why = result.failure or "It gives no estimate."
        return _sentences(start, markdown("**failed**, so it supports no conclusion. {why}", why=why))
    measure = str(finding.measure)
    contrast = measure_of(measure).null is not None
    own = headline(result, "risk").set_index("arm")["estimate"] if measure == "risk_difference" else {}

    def named(arm: str) -> str:
        return f"{arm} (risk {percent(own[arm])})" if arm in own and not brief else arm

    what = measure_label(measure, finding.time, trial.time_unit, unit=False)
    what = "share " * (measure == "converted_by") + what[:1].lower() + what[1:]
    if finding.comparable and measure in ("risk", "risk_difference", "risk_ratio"):
        what += f" for {trial.words.event}" if contrast else f" of {trial.words.event}"
    elif finding.comparable and measure == "hazard_ratio":
        what += f" of {trial.words.conversion}"
    unit = unit_of(measure, trial.time_unit).replace("%", "percent")
    judged = result.margin is not None and measure == "risk_difference"
    gives = markdown(
        "gives the {what}{against}{unit}, with a two-sided {level} confidence interval.{margin}",
        what=what,
        against=f" against {named(trial.arms[0])}" if contrast else "",
        unit=f", in {unit}" if unit else "",
        level=level(result.confidence),
        margin=f" The non-inferiority margin is {100 * (result.margin or 0):.6g} points." if judged else "",
    )
    items = []
    alone = "For {arm} it is **{value}**." if len(trial.arms) > 1 else "It is **{value}**."
    template = "{arm}: **{value}**." if len(finding.rows) > 1 else alone
    for arm, row in finding.rows.items():
        value = "not estimable" if row["estimate"] != row["estimate"] else estimate_text(row, result.margin)
        item = markdown(template, arm=named(arm), value=value)
        if contrast:
            why = "" if brief else f": {reason(row, result.margin)}"
            item = _sentences(item, markdown("**{said}**{why}.", said=capital(row["conclusion"]), why=why))
        items.append(item)
    if len(items) == 1:
        return _sentences(start, gives, items[0], _doubts(finding))
    return _with_bullets(_sentences(start, gives, _doubts(finding)), items)


def _of_arm(study: "Study", arm: str) -> str:
    return f"{arm} " if len(study.trial.arms) > 1 else ""


def _about(study: "Study", finding: Finding, brief: bool) -> str:
    """The method, the population and how many of it were analysed."""
    size = len(study.job(finding.name).trial)
    kept = sum(analysed(finding.result).values()) or size
    patients = counted(size, "patient") if kept == size else f"{kept:,} of {size:,} patients"
    parts = [method_name(study, finding.name)] * (not brief) + ["post hoc"] * bool(finding.analysis.post_hoc)
    population = f"{population_name(study, finding.name)}, " if finding.analysis.population else ""
    return "; ".join([*parts, population + patients])


def _doubts(finding: Finding) -> Markdown:
    if finding.mark == FAILED_CHECK:
        return markdown("**It fails a check of its model**, so read its warnings first.")
    count = len(own_warnings(finding.result))
    return markdown("It has {warnings}.", warnings=counted(count, "warning")) if count else Markdown("")


def missing_data(study: "Study", brief: bool = False) -> Markdown:
    """How much is missing among all patients, and for how many that matters."""
    trial = study.trial
    counts = explore.by_reason(trial)
    missing, due = counts["missing"].sum(), counts["due"].sum()
    if not missing:
        return markdown(
            "**Missing data.** None of the {due:,} {results} due is missing.",
            due=due,
            results=trial.words.results,
        )
    shares = counts.dropna(subset="share")
    if brief or len(shares) > 3:
        by_arm = f"{percent(shares['share'].min())} to {percent(shares['share'].max())} by arm"
    else:
        by_arm = ", ".join(f"{row.arm} {percent(row.share)}" for row in shares.itertuples())
    said = markdown(
        "**Missing data.** In all {patients}, {missing:,} of the {due:,} {results} due {verb} missing "
        "({share}{by_arm}).",
        patients=counted(len(trial), "patient"),
        missing=missing,
        due=due,
        results=trial.words.results,
        verb="is" if missing == 1 else "are",
        share=percent(missing / due),
        by_arm=f"; {by_arm}" if len(shares) > 1 else "",
    )
    if len(trial.visits) == 1:
        return said
    endpoint = (study.primary and study.primary.endpoint) or study.spec.endpoint
    open_ = int(endpoint.undetermined(trial).sum())
    return _sentences(
        said,
        markdown(
            "The gaps leave the endpoint undetermined for {patients} ({share}).",
            patients=counted(open_, "patient"),
            share=percent(open_ / len(trial)),
        ),
    )


def agreement(
    study: "Study", found: list[Finding], brief: bool = False, most: int | None = 5
) -> list[Markdown]:
    """Which analyses conclude otherwise than the first primary one; without it, what each concludes."""
    first = found[0] if found[0].analysis.role == "primary" else None
    others = [finding for finding in found if finding is not first]
    if not others:
        return [
            markdown(
                "**Other analyses.** There are none, so nothing tests the assumption about missing data."
            )
        ]
    most = 2 if brief else most
    if len(study.trial.arms) == 1:
        items = _spread(study, found)
    else:
        items = [_against(arm, first, others, most) for arm in study.trial.arms[1:] if tally(others, arm)]
    left_out = {
        "Failed": [item.name for item in others if item.result.failure],
        "Not counted, as another question": [
            item.name for item in others if item.rows and not item.comparable
        ],
    }
    asides = [
        markdown("{why}: {names}.", why=why, names=joined(names, most))
        for why, names in left_out.items()
        if names
    ]
    if len(items) < 2:
        return [_sentences(markdown("**Other analyses.**"), *items, *asides)]
    return [_with_bullets(_sentences(markdown("**Other analyses.**"), *asides), items)]


def _against(arm: str, first: Finding | None, others: list[Finding], most: int | None) -> Markdown:
    names = tally(others, arm)
    total = sum(map(len, names.values()))
    own = first.rows[arm]["conclusion"] if first and first.comparable and arm in first.rows else NO_INTERVAL
    parts = []
    if first and own != NO_INTERVAL:
        same = len(names.pop(own, []))
        count = f"{same} of {total}" if names else {1: "the only one", 2: "both"}.get(total, f"all {total}")
        parts.append(f"{count} {'agrees' if same == 1 else 'agree'} with {first.name}")
    for said, who in names.items():
        verb = ("gives", "give") if said == NO_INTERVAL else ("concludes", "conclude")
        quoted = said if said == NO_INTERVAL else f"“{said}”"
        parts.append(f"{joined(who, most)} {verb[len(who) > 1]} {quoted}")
    return markdown("For {arm}, {parts}.", arm=arm, parts="; ".join(parts))


def _spread(study: "Study", found: list[Finding]) -> list[Markdown]:
    """A single cohort has no conclusion to agree with, so give the range of the estimates."""
    rows = [(row, item) for item in found if item.comparable for row in item.rows.values()]
    rows = [(row, item) for row, item in rows if row["estimate"] == row["estimate"]]
    rows = [
        (row, item)
        for row, item in rows
        if f"{item.measure}{item.time}" == f"{rows[0][1].measure}{rows[0][1].time}"
    ]
    if len(rows) < 2:
        return [markdown("No two give estimates of the same quantity.")]
    rows.sort(key=lambda pair: pair[0]["estimate"])
    unit = unit_of(rows[0][0]["measure"], study.trial.time_unit)
    low, high = (
        f"{value_text(row['estimate'], row['measure'])}{unit if unit == '%' else f' {unit}'} ({item.name})"
        for row, item in (rows[0], rows[-1])
    )
    template = "A single cohort has no verdict. Over {count} analyses the estimate runs from {low} to {high}."
    return [markdown(template, count=len(rows), low=low, high=high)]


def tipping(study: "Study", found: list[Finding], brief: bool = False) -> list[Markdown]:
    """For each arm, the smallest departure that changes the verdict of any analysis with a map."""
    if len(study.trial.arms) == 1:
        return []
    points = [
        (_point(row), finding)
        for finding in found
        if finding.comparable and "tipping_point" in finding.result.diagnostics
        for row in finding.result.diagnostics["tipping_point"].to_dict("records")
    ]
    if not points:
        return [markdown("**Tipping point.** No analysis of this endpoint gives one.")]
    items = []
    for arm in study.trial.arms[1:]:
        if own := [pair for pair in points if pair[0]["arm"] == arm]:
            items.append(_tips(study, *min(own, key=lambda pair: pair[0]["distance"]), brief))
    lead = markdown("**Nearest tipping point.**")
    if any(point["found"] for point, _ in points):
        words = study.trial.words
        meaning = "A shift is in the log odds that a missing {result} is “{positive}”."
        lead = _sentences(lead, markdown(meaning, result=words.result, positive=words.positive))
    return [_with_bullets(lead, items)]


def _point(row: dict[str, Any]) -> dict[str, Any]:
    """A tipping point, whether its shifts are deltas or alphas."""
    key = "delta" if "delta" in row else "alpha"
    shifts = row[key], row[f"reference_{key}"]
    return row | {"shifts": shifts, "key": key, "distance": hypot(*shifts) if row["found"] else float("inf")}


def _tips(study: "Study", point: dict[str, Any], finding: Finding, brief: bool) -> Markdown:
    limited = any(
        getattr(finding.analysis, f"delta_{key}", None) for key in ("after_dropout", "reasons", "events")
    )
    scope = [finding.name]
    scope += [measure_of(point["measure"]).label.lower()] * (point["measure"] != finding.measure)
    scope += ["which shifts only some of the gaps"] * limited
    start = markdown("For {arm} ({scope}),", arm=point["arm"], scope=", ".join(scope))
    if point["verdict"] == "not estimable":
        return _sentences(start, markdown("there is no verdict to change."))
    if not point["found"]:
        grid = finding.result.diagnostics["tipping" if point["key"] == "delta" else "surface"][point["key"]]
        template = "no mapped shift from {low} to {high} changes “{verdict}”."
        ends = {"low": _signed(grid.min(), 1), "high": _signed(grid.max(), 1)}
        return _sentences(start, markdown(template, verdict=point["verdict"], **ends))
    template = (
        "“{verdict}” becomes “{new_verdict}” at a shift of {own} in that arm and {other} in {reference}."
    )
    own, other = (_signed(shift, 2) for shift in point["shifts"])
    reference = "the reference" if brief else study.trial.arms[0]
    return _sentences(start, markdown(template, **point, own=own, other=other, reference=reference))


def _signed(value: float, digits: int) -> str:
    return "+" * bool(round(value, digits) > 0) + number(value, digits)
