"""All the analyses side by side."""

from typing import TYPE_CHECKING

import pandas as pd

from tbkit.show import analyses, document
from tbkit.show.conclusions import Finding, findings, key_to_marks
from tbkit.show.headline import analysed
from tbkit.show.markup import label, markdown
from tbkit.show.numbers import ABSENT, capital, estimate_text, level, measure_label
from tbkit.show.sections import summary
from tbkit.show.study_forest import ALT, study_forest, usual_population

if TYPE_CHECKING:
    from tbkit.study.study import Study

_LINES = 30  # of a forest plot that fills a page


def plan(study: "Study") -> None:
    """Each analysis's method, role, timing and population, and where the report has it."""
    rows = []
    for finding in findings(study):
        name, entry = finding.name, finding.analysis
        method = capital(analyses.method_name(study, name))
        if analyses.in_report():
            method = markdown(
                "{method} [(@{where})]{{.optional}}", method=method, where=analyses.section(name)
            )
        size = f"{sum(analysed(finding.result).values()):,}" if analysed(finding.result) else ABSENT
        population = analyses.population_name(study, name)
        rows.append((name, method, entry.role, analyses.TIMING[entry.post_hoc], population, size))
    cells = pd.DataFrame(
        rows, columns=["Analysis", "Method", "Role", "Timing", "Population", "Patients analysed"]
    )
    plain = cells.assign(Method=[analyses.method_name(study, name) for name in cells["Analysis"]])
    document.table(
        cells, "The analyses.", label=label("tbl", "comparison", "plan"), align="lllllr", data=plain
    )


def results(study: "Study") -> None:
    """Who disagrees; then for each compared arm a forest plot, and a table of estimates and conclusions."""
    found, arms = findings(study), study.trial.arms
    for paragraph in summary.agreement(study, found, most=None):
        document.text(paragraph)
    for arm in arms[1:] or arms:
        subject = f"{arm} against {arms[0]}" if len(arms) > 1 else "the cohort"
        for start in range(0, len(found), _LINES):
            part = found[start : start + _LINES]
            if chart := study_forest(study, part, arm=arm):
                document.figure(
                    chart,
                    f"The analyses of {subject}{', continued' if start else ''}. {usual_population(study)}"
                    f"An arrow marks an interval that runs off the axis. {key_to_marks(part)}",
                    label=label("fig", "comparison", arm, *[start + 1] * bool(start)),
                    alt=ALT,
                )
        _estimates(study, found, arm, subject)


def _estimates(study: "Study", found: list[Finding], arm: str, subject: str) -> None:
    rows = [(f"{item.name} {item.mark}".strip(), *_cells(study, item, arm)) for item in found]
    cells = pd.DataFrame(rows, columns=["Analysis", "Measure", "Estimate (interval)", "Conclusion"])
    note = f"Two-sided {level(study.spec.confidence)} confidence intervals. {key_to_marks(found)}"
    if len(measures := set(cells["Measure"]) - {""}) <= 1:
        note = " ".join([*(f"{measure}." for measure in measures), note])
        del cells["Measure"]
    if not cells["Conclusion"].any():
        del cells["Conclusion"]
    document.table(
        cells,
        f"Every analysis of {subject}.",
        label=label("tbl", "comparison", "arm", arm),
        note=note,
        align="".join("r" if name.startswith("Estimate") else "l" for name in cells),
    )


def _cells(study: "Study", finding: Finding, arm: str) -> tuple[str, str, str]:
    if arm not in finding.rows:
        return "", ABSENT, "Failed" if finding.result.failure else "Not estimated"
    row = finding.rows[arm]
    said = capital(row["conclusion"]) + ("" if finding.comparable else " (another question)")
    measure = measure_label(row["measure"], row["time"], study.trial.time_unit)
    return measure, estimate_text(row, finding.result.margin), said.strip()
