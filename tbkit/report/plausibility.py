"""What a departure from an assumption means in patients and risks, so that a clinician can judge it."""

from dataclasses import dataclass
from math import hypot
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tbkit.core.errors import counted
from tbkit.methods.imputing.delta import risk_name, scope_text, shifted_cells
from tbkit.methods.tipping.options import ShiftedAnalysis
from tbkit.methods.tipping.points import INFERIOR, NOT_ESTIMABLE, SUPERIOR
from tbkit.report.conclusions import Finding, direction
from tbkit.report.labels import departs
from tbkit.report.wording import Wording
from tbkit.show.headline import headline
from tbkit.show.numbers import measure_of, number, percent

if TYPE_CHECKING:
    from tbkit.study.study import Study

_FORMS = {"sequential": "sequential delta", "per_result": "per-result delta"}


def _moved(study: "Study", finding: Finding) -> tuple[str, np.ndarray] | None:
    """The patients whom a departure moves, in words, and how many each arm has. The tilt moves results instead."""
    entry, job = finding.analysis, study.job(finding.name)
    if isinstance(entry, ShiftedAnalysis):
        scope: dict[str, Any] = {"events": None} | entry._scope(job)
        counts = np.bincount(job.trial.arm, shifted_cells(job.trial, **scope).any(axis=1))
        serial = len(job.trial.visits) > 1
        return f"missing {job.trial.words.results}{scope_text(**scope)}" if serial else "no outcome", counts
    outcomes = finding.result.diagnostics.get("outcomes")
    return None if outcomes is None else ("no outcome", outcomes["missing"].to_numpy())


def _changes(study: "Study", finding: Finding, risks: dict[str, tuple[float, float]], verb: str) -> str:
    """A clause on the arms whose risk goes from the first of their pair, if known, to the second. "" for none."""
    trial, moved, parts = study.trial, _moved(study, finding), []
    for arm, (before, after) in risks.items():
        if np.isnan(after) or abs(after - before) < 0.0005:
            continue
        name = Wording(trial).arm(arm) if trial.arms[1:] else "the cohort"
        known = not np.isnan(before)
        value = f"{verb} {percent(after)}" + f" and not {percent(before)}" * known
        if moved is None:
            parts.append(f"in {name} {value}")
            continue
        count = int(moved[1][trial.arms.index(arm)])
        if known:
            change = round(count * abs(after - before))
            size = f"about {counted(change, 'patient')}" if change else "under one patient"
            value += f" ({size} {'more' if after > before else 'fewer'})"
        who = f"{count:,} of {name}" if parts else f"{counted(count, 'patient')} of {name} with {moved[0]}"
        parts.append(f"among the {who} {value}")
    words = trial.words
    what = (
        f"the chance that a missing {words.result} which could delay {words.conversion} is {words.positive}"
    )
    what = risk_name(trial, study.job(finding.name).endpoint) if moved else what
    return f"{what} {', and '.join(parts)}" if parts else ""


def _tilted(finding: Finding, arm: str, alpha: float) -> float:
    table = finding.result.diagnostics["distances"]
    return float(table.loc[(table["arm"] == arm) & (table["alpha"] == alpha), "positive"].iloc[0])


def departure(study: "Study", finding: Finding, arm: str) -> str:
    """What an analysis's own delta or alpha assumes of an arm and the reference, as a clause. "" if it has none."""
    tables, shifts = finding.result.diagnostics, departs(study, finding.analysis)
    arms = [name for name in dict.fromkeys([arm, study.trial.arms[0]]) if name in shifts]
    if "delta" in tables:
        rows = tables["delta"].set_index("arm")
        risks = {name: (rows.loc[name, "risk_at_0"], rows.loc[name, "risk"]) for name in arms}
    elif "distances" in tables:
        risks = {name: (_tilted(finding, name, 0), _tilted(finding, name, shifts[name])) for name in arms}
    elif "outcomes" in tables:
        risks = {
            name: (np.nan, tables["outcomes"].set_index("arm").loc[name, "missing_risk"]) for name in arms
        }
    else:
        return ""
    return _changes(study, finding, risks, "is")


def delta_form(finding: Finding) -> str:
    """As in "sequential delta"."""
    entry = finding.analysis
    return "alpha" if hasattr(entry, "alpha") else _FORMS.get(getattr(entry, "delta_mode", ""), "delta")


@dataclass(frozen=True)
class Point:
    """One arm's nearest tipping point on one map, whether its shifts are deltas or alphas."""

    finding: Finding
    row: dict[str, Any]

    @property
    def _key(self) -> str:
        return "delta" if "delta" in self.row else "alpha"

    @property
    def shifts(self) -> tuple[float, float]:
        """The arm's, then the reference's."""
        return self.row[self._key], self.row[f"reference_{self._key}"]

    @property
    def distance(self) -> float:
        return hypot(*self.shifts) if self.row["found"] else float("inf")

    def _verdict(self, study: "Study", key: str) -> str:
        if (said := self.row[key]) not in (SUPERIOR, INFERIOR):
            return said
        return direction(said == SUPERIOR, self.finding.conversion, study.trial.words)

    def _risks(self, study: "Study", row: dict[str, Any]) -> dict[str, tuple[float, float]]:
        """Of the arm and the reference: with no departure, and at a row of the map."""
        arms = {"": self.row["arm"], "reference_": study.trial.arms[0]}
        if self._key == "alpha":
            return {
                arm: (_tilted(self.finding, arm, 0), _tilted(self.finding, arm, row[f"{side}alpha"]))
                for side, arm in arms.items()
            }
        key = "risk" if isinstance(self.finding.analysis, ShiftedAnalysis) else "positive"
        return {arm: (self.row[f"{side}{key}_at_0"], row[f"{side}{key}"]) for side, arm in arms.items()}

    def sentence(self, study: "Study") -> str:
        """What would have to be so for the verdict to change; or else the most that the map tried."""
        row, was = self.row, self._verdict(study, "verdict")
        if was == NOT_ESTIMABLE:
            return "There is no verdict to change."
        on = f"On the {measure_of(row['measure']).label.lower()}, " * (row["measure"] != self.finding.measure)
        if row["found"]:
            changes = _changes(study, self.finding, self._risks(study, row), "were")
            start = f"{on}“{was}” would become “{self._verdict(study, 'new_verdict')}”"
            return f"{start} {f'if {changes}' if changes else 'under the slightest departure'}.{self._scale(study)}"
        grid: pd.DataFrame = self.finding.result.diagnostics["tipping" if self._key == "delta" else "surface"]
        grid = grid[(grid["arm"] == row["arm"]) & (grid["measure"] == row["measure"])]
        grid = grid[grid["verdict"] != NOT_ESTIMABLE]
        apart = grid[self._key] - grid[f"reference_{self._key}"]
        favours_arm = row["verdict"] in (SUPERIOR, "non-inferior")
        favours_arm ^= getattr(study.job(self.finding.name).endpoint, "favourable", None) == "positive"
        furthest = grid.loc[apart.idxmax() if favours_arm else apart.idxmin()].to_dict()
        changes = _changes(study, self.finding, self._risks(study, furthest), "were")
        even = f", not even if {changes}" if changes else ""
        return f"{on}{'no' if on else 'No'} departure on the map changes “{was}”{even}."

    def _scale(self, study: "Study") -> str:
        """The risk in the whole arm, to set the moved patients' beside."""
        rows = headline(self.finding.result, "risk")
        rows = rows[rows["arm"] == self.row["arm"]]
        arm = Wording(study.trial).arm(self.row["arm"])
        return "".join(f" In all of {arm} the risk is {percent(risk)}." for risk in rows["estimate"])

    def technical(self, study: "Study") -> str:
        """The point in log odds, for a statistician. "" if there is none."""
        if not self.row["found"]:
            return ""
        wording, error = Wording(study.trial), self.row.get("mc_error", np.nan)
        own, other = ("+" * bool(round(shift, 2) > 0) + number(shift) for shift in self.shifts)
        return (
            f"In log odds, the {delta_form(self.finding)} is {own} in {wording.arm(self.row['arm'])} and {other} in "
            f"{wording.arms[0]}{f', with a Monte Carlo error of {max(error, 0.01):.2f}' if error > 0 else ''}."
        )


def tipping_points(found: list[Finding], arm: str) -> list[Point]:
    """An arm's points on every map, the nearest first. The tilt has one for each odds ratio."""
    points = [
        Point(finding, row)
        for finding in found
        for name, table in finding.result.diagnostics.items()
        if name.endswith("tipping_point")
        for row in table.to_dict("records")
        if row["arm"] == arm
    ]
    return sorted(points, key=lambda point: point.distance)
