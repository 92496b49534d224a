"""Results as tables of text."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from tbkit.core.errors import joined
from tbkit.core.results import Result
from tbkit.show import numbers
from tbkit.show.headline import analysed, measures
from tbkit.show.numbers import ABSENT, capital, estimate_text, measure_label, measure_of

_OF_MODELS = ("coefficient", "joint_test")


def estimates_table(
    result: Result, time_unit: str | None = None, only: Sequence[str] | None = None
) -> pd.DataFrame:
    """A row for each measure and time, and a column for each arm. `only` chooses the measures.

    A user's own model has a row for each term instead.
    """
    time_unit = time_unit or result.time_unit
    if only is None and result.table["measure"].isin(_OF_MODELS).any():
        return _terms_table(result, time_unit)
    rows = result.table[result.table["measure"].isin(measures(result) if only is None else only)]
    rows = rows[rows["arm"] != ""]
    arms = list(dict.fromkeys([result.reference_arm, *rows["arm"]]))
    lines = []

    def add(label: str, cells: dict[str, str], reference: str = ABSENT) -> None:
        lines.append([label, cells.get(arms[0], reference), *(cells.get(arm, ABSENT) for arm in arms[1:])])

    if sizes := analysed(result):
        add("Patients analysed", {arm: f"{size:,}" for arm, size in sizes.items()})
    tested = (*measures(result)[:1], "rmst_difference", "log_rank")
    order = sorted(
        dict.fromkeys(rows["measure"]),
        key=lambda name: (name == "log_rank", measure_of(name).null is not None),
    )
    parts: dict[str, dict[float | None, dict[str, Any]]] = {measure: {} for measure in order}
    for row in rows.sort_values("time", kind="stable").to_dict("records"):
        parts[row["measure"]].setdefault(None if pd.isna(row["time"]) else row["time"], {})[row["arm"]] = row
    for measure in order:
        for time, part in parts[measure].items():
            texts = {arm: estimate_text(row, result.margin) for arm, row in part.items()}
            contrast = measure_of(measure).null is not None
            add(measure_label(measure, time, time_unit), texts, "Reference" if contrast else ABSENT)
            if measure == "risk" and any(pd.notna(row["events"]) for row in part.values()):
                add(
                    "Events/patients",
                    {arm: numbers.events_of(row["events"], row["n"]) for arm, row in part.items()},
                )
            judged = any(row["verdict"] for row in part.values())
            if judged and not (measure == "risk_difference" and "efficacy_difference" in order):
                # A p-value for no difference would test another hypothesis than the verdict's.
                add("Verdict", {arm: capital(row["verdict"]) for arm, row in part.items()}, "")
                add("p-value against the margin, one-sided", _p_values(part, "p_non_inferiority"), "")
            elif measure in tested and not judged and any(pd.notna(row["p_value"]) for row in part.values()):
                add("p-value, two-sided", _p_values(part, "p_value"), "")
    for row in _of_covariates(result, only).to_dict("records"):
        name = f"{measure_label(row['measure'], row['time'], time_unit)} for {row['term']}"
        add(name, {arms[0]: estimate_text(row)})
        add("p-value, two-sided", {arms[0]: numbers.p_value(row["p_value"])})
    return pd.DataFrame(lines, columns=["Measure", *arms])


def _p_values(rows: dict[str, Any], column: str) -> dict[str, str]:
    return {arm: numbers.p_value(row[column]) for arm, row in rows.items()}


def _of_covariates(result: Result, only: Sequence[str] | None) -> pd.DataFrame:
    """A single cohort's rows for its covariates."""
    table = result.table
    rows = table[(table["arm"] == "") & (table["term"] != "") & ~table["measure"].isin(_OF_MODELS)]
    return rows if only is None else rows[rows["measure"].isin(only)]


def _terms_table(result: Result, time_unit: str | None) -> pd.DataFrame:
    lines = []
    for row in result.table.to_dict("records"):
        name, value = row["term"], estimate_text(row, result.margin)
        if row["measure"] == "joint_test":
            name, value = f"Joint test of {name}", f"F = {value}"
        elif row["arm"]:
            name = measure_label(row["measure"], row["time"], time_unit)
            name += f", {row['arm']} against {result.reference_arm}"
        # As above, a verdict takes the place of the test of no difference.
        lines.append(
            (
                name,
                value,
                capital(row["verdict"]) or numbers.p_value(row["p_value"]),
                numbers.percent(row["fmi"], 0),
            )
        )
    columns = [
        "Term",
        "Estimate (interval)",
        "p-value" + " or verdict" * bool(result.margin),
        "Missing information",
    ]
    return pd.DataFrame(lines, columns=columns).iloc[:, : 4 if result.table["fmi"].notna().any() else 3]


def estimates_note(result: Result, time_unit: str | None = None, only: Sequence[str] | None = None) -> str:
    """The small print of `estimates_table`: the level, the rows' own notes, and measures of no arm."""
    table = result.table if only is None else result.table[result.table["measure"].isin(only)]
    time_unit = time_unit or result.time_unit
    parts = [f"In brackets, two-sided {numbers.level(result.confidence)} confidence intervals."]
    if table.loc[table["measure"] == "risk", ["events", "fmi"]].notna().all(axis=1).any():
        parts.append("Events are means over the imputations.")
    risks = table.loc[table["measure"] == "risk", ["events", "n", "estimate", "fmi"]].astype(float)
    if (risks["fmi"].isna() & ((risks["events"] / risks["n"] - risks["estimate"]).abs() > 0.0005)).any():
        parts.append("Events are those seen, so a risk is not events over patients.")
    medians = table.loc[table["measure"] == "median_time", ["estimate", "lower", "upper"]]
    parts += ["NR is not reached."] * bool(medians.isna().any(axis=None))
    for note, rows in table[table["note"] != ""].groupby("note", sort=False):
        named = [measure_label(row.measure, row.time, time_unit, unit=False) for row in rows.itertuples()]
        first, *others = dict.fromkeys(named)
        what = joined([first, *(name[:1].lower() + name[1:] for name in others)])
        arms = [arm for arm in dict.fromkeys(rows["arm"]) if arm]
        every = set(table.loc[table["measure"].isin(rows["measure"]), "arm"]) <= {*arms, ""}
        parts.append(f"{what}{'' if every else f' ({joined(arms)})'}: {note[:1].lower()}{note[1:]}")
    for row in table[(table["arm"] == "") & (table["term"] == "")].to_dict("records"):
        parts.append(f"{measure_label(row['measure'])}: {estimate_text(row)}.")
    return " ".join(parts)
