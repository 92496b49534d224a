"""A malaria efficacy study: its summary, and each of its analyses."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from tbkit.core.errors import counted
from tbkit.methods.efficacy import charts
from tbkit.methods.efficacy.estimator import COMPARING
from tbkit.methods.efficacy.groups import called
from tbkit.report import analyses
from tbkit.report.cautions import Notes
from tbkit.report.conclusions import Finding, findings, levels_of
from tbkit.report.family import family
from tbkit.report.programme.results import Programme, last_days, name_of
from tbkit.report.programme.sentences import Sentences
from tbkit.report.programme.tables import Tables as Tables
from tbkit.report.programme.tables import estimates_table
from tbkit.report.sections import non_inferiority
from tbkit.report.sections.estimand import not_carried_out
from tbkit.report.study_forest import full_label, usual_population
from tbkit.show import document
from tbkit.show.edits import Caption
from tbkit.show.markup import Markdown, escape, label
from tbkit.show.numbers import ABSENT, capital, estimate_text, level
from tbkit.show.prose import names_of
from tbkit.study.study import Study, example

_MOST_COLUMNS = 5  # analyses, side by side on a page
_GROUPS = {
    "primary": "Primary analysis",
    "genotypes": "Indeterminate genotypes",
    "proportion": "Patients not followed to the end",
    "population": "Population",
    "question": "Another question",
}


def or_example(study: Study) -> Study:
    """The study, if it is an efficacy study. If not, say so, and give the simulated example."""
    if study.spec.efficacy:
        return study
    document.callout(
        "This is not a malaria efficacy study. What follows uses the simulated example 'efficacy' instead.",
        kind="important",
        title="Not your data",
    )
    return example("efficacy")


def summary(study: Study) -> None:
    """The summary page."""
    view = Programme(study)
    result, said, main = view.main_result(), Sentences(view), findings(study, [view.main])
    lead = "the primary analysis" if study.primary else "the first analysis, since none is primary"
    values = {"lead": lead, "name": names_of([main[0].label])}
    if result.failure:
        template = "**There is no conclusion.** {name} failed, and it is {lead}. {why}"
        document.text(template, **values, why=view.wording.text(result.failure))
        return
    headline, figures = said.conclusion()
    patients = counted(sum(row["n"] for row in last_days(result)), "patient")
    repeated = ", repeated at each site" * view.repeats(view.main)
    template = "**{headline}** {figures} This is {lead}, {name}{repeated} ({patients})."
    document.text(
        template, **values, headline=headline, figures=figures, repeated=repeated, patients=patients
    )
    document.callout(view.warnings(result))
    others = said.disagreement(study.analyses)
    of_genotypes = [item.analysis for item in findings(study) if _group(view, item) == "genotypes"]
    unknown = [said.indeterminates(), said.exclusion() * (not said.disagreement(of_genotypes)), said.lost()]
    compared, cautions = said.comparison()
    for title, text in {
        "Unknown outcomes": " ".join(filter(None, unknown)),
        "Other assumptions": others,
        "Nearest to tipping": said.nearest_tip(),
        "Uncorrected": said.uncorrected(),
        "Day 3": said.day_3(),
        "Between drugs": compared,
    }.items():
        if text:
            document.text("**{title}.** {text}", title=title, text=text)
    document.callout(cautions)
    for paragraph in not_carried_out(study):
        document.text(paragraph)
    if count := len(study.trial.warnings):
        document.text(
            "**Reading the data gave {warnings}.** [See @sec-efficacy.]{{.optional}}",
            warnings=counted(count, "warning"),
        )
    document.figure(
        charts.efficacy(result, threshold=view.threshold),
        f"{called(result)} efficacy of each group on its last day, in {usual_population(study, main)}. "
        f"The dashed line is {level(view.threshold)}, the threshold for corrected efficacy.",
        label=label("fig", "summary"),
        alt="Each group's efficacy with its confidence interval, against the threshold.",
    )


def margin(study: Study) -> None:
    """The reasons that the study file gives for a margin."""
    if study.spec.non_inferiority:
        non_inferiority.margin(study)
        non_inferiority.error_rate(study)


def _group(view: Programme, item: Finding) -> str:
    entry, main = item.analysis, view.main
    if item.group == "primary" or entry is main:
        return "primary"
    if not item.result.failure and called(item.result) != called(view.main_result()):
        return "question"
    if entry.population != main.population:
        return "population"
    return (
        "proportion"
        if (getattr(entry, "summary", "") == "proportion") != (main.summary == "proportion")
        else "genotypes"
    )


def sensitivity(study: Study, meanings: Mapping[str, str]) -> None:
    """A sentence on each group of analyses, and a table of their efficacies, with their warnings.

    Args:
        meanings: for the keys of `_GROUPS`, a sentence on what the group assumes.
    """
    view, found = Programme(study), findings(study)
    groups = {key: [item for item in found if _group(view, item) == key] for key in _GROUPS}
    judged = not view.main_result().failure and called(view.main_result()) != "Uncorrected"
    for key, members in groups.items():
        if members and key != "primary":
            same = (
                f"No group crosses {level(view.threshold)} in {'these' if members[1:] else 'this analysis'}."
            )
            said = Sentences(view).disagreement([item.analysis for item in members])
            document.text(
                "**{title}.** {meaning} {said}",
                title=_GROUPS[key],
                meaning=meanings.get(key, ""),
                said=said or same * (judged and key != "question"),
            )
    ordered = [item for members in groups.values() for item in members]
    for part, start in enumerate(range(0, len(ordered), _MOST_COLUMNS)):
        _side_by_side(view, ordered[start : start + _MOST_COLUMNS], part)


def _side_by_side(view: Programme, found: list[Finding], part: int) -> None:
    """A row for each group and a column for each analysis. `part` counts the tables before this one."""
    notes, columns = Notes(view.study), {}
    for item in found:
        result = view.analysis(item.analysis)
        own = tuple(text for text in result.warnings if not text.startswith(COMPARING))
        name = full_label(view.study, item, *["primary"] * (item.group == "primary"))
        name += ", repeated at each site" * view.repeats(item.analysis)
        columns[f"{name} {notes.marks(replace(result, warnings=own))}".strip()] = {
            f"{capital(name_of(row))}, day\u00a0{row['time']:g}": estimate_text(row)
            for row in ([] if result.failure else last_days(result))
        }
    who = usual_population(view.study, found)
    brackets = escape(f"In brackets, two-sided {levels_of(found)} confidence intervals.")
    document.table(
        pd.DataFrame(columns, dtype=object).fillna(ABSENT).rename_axis("Group").reset_index(),
        Caption(
            f"Efficacy (%) under {'further analyses' if part else 'each analysis'}, in {who}.",
            who=who,
            names=[item.name for item in found],
        ),
        label=label("tbl", "comparison", *[str(part + 1)] * bool(part)),
        note=Markdown("\n\n".join([brackets, *notes.paragraphs()])),
        align="l" + "r" * len(columns),
    )


def every_analysis(study: Study) -> None:
    """The analyses' assumptions, rules and warnings, each once, and their estimates."""
    family(study, study.analyses, "efficacy", _estimates)


def _estimates(study: Study, name: str) -> None:
    result = Programme(study).worded(study.result(name))
    cells = estimates_table(result)[0]
    verdicts = [
        f"{row['arm']} at day {row['time']:g}, {row['verdict']}"
        for row in result.table.query("measure == 'risk_difference' and verdict != ''").to_dict("records")
    ]
    document.table(
        cells.rename(columns={f"{called(result)} efficacy (%)": "Efficacy (%)"}),
        analyses.about(study, name, "Efficacy"),
        label=label("tbl", "analysis", name),
        note=f"In brackets, two-sided {level(result.confidence)} confidence intervals."
        + f" Against the margin: {'; '.join(verdicts)}." * bool(verdicts),
        data=estimates_table(study.result(name))[1],
    )
