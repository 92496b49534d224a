"""Patient flow and baseline characteristics."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tbkit.core.errors import counted
from tbkit.core.recurrences import RESPONSE_NAMES
from tbkit.core.trial import DIED, MISSING, NEGATIVE, NOT_DUE, POSITIVE, Reason, Trial, require_covariates
from tbkit.explore.predictors import UNKNOWN, groups, is_continuous
from tbkit.report.analyses import label_of, population_label
from tbkit.report.wording import Wording
from tbkit.show import document
from tbkit.show.edits import Caption
from tbkit.show.flow_diagram import MOST_ARMS, flow_diagram
from tbkit.show.headline import analysed
from tbkit.show.markup import label
from tbkit.show.numbers import ABSENT, capital, count_of, number
from tbkit.study.populations import population_mask

if TYPE_CHECKING:
    from tbkit.study.study import Study


def columns(trial: Trial) -> list[tuple[str, np.ndarray]]:
    """The heading and the patients of each column of a table by arm, with a total if there are several."""
    arms = [(name, trial.arm == index) for index, name in enumerate(trial.arms)]
    everyone = ("All arms" if len(arms) > 1 else "All patients", np.ones(len(trial), bool))
    return [*arms, everyone] if len(arms) > 1 else [everyone]


def flow_stages(study: "Study") -> dict[str, list[list[str]]]:
    """The lines of each stage's box for each arm."""
    trial, words, wording = study.trial, study.trial.words, Wording(study.trial)
    last = trial.cultures[:, -1]
    final = f"Last {words.result}" if len(trial.visits) > 1 else capital(words.result)
    lost = (last == MISSING) & (trial.reasons[:, -1] == Reason.LOST)
    fates = {
        f"{final} known": last >= 0,
        "Lost to follow-up": lost,
        f"{'Otherwise' if lost.any() else final} missing": (last == MISSING) & ~lost,
        "Died": last == DIED,
        "Not yet due": last == NOT_DUE,
    }
    if (records := trial.recurrences) is not None:
        fates = {capital(name): records.response == response for response, name in RESPONSE_NAMES.items()}
    members = [trial.arm == index for index in range(len(trial.arms))]
    names = wording.arms if len(trial.arms) > 1 else ["One cohort"]
    stages = {
        "Arm": [[name, counted(int(own.sum()), "patient")] for name, own in zip(names, members, strict=True)],
        "Follow-up": [
            [f"{fate}: {(who & own).sum():,}" for fate, who in fates.items() if who.any()] for own in members
        ],
    }
    named = dict.fromkeys([*study.spec.populations, *(item.population or "" for item in study.analyses)])
    if masks := {name: population_mask(trial, study.spec, name) for name in named if name}:
        stages["Population"] = [[] for _ in members]
        for (name, mask), (box, own) in product(
            masks.items(), zip(stages["Population"], members, strict=True)
        ):
            box.append(f"{capital(population_label(study, name))}:")
            box.append(f"{(mask & own).sum():,} in, {(~mask & own).sum():,} excluded")
    primary = {item.name: study.result(item.name) for item in study.analyses if item.role == "primary"}
    sizes = {name: analysed(result) for name, result in primary.items() if analysed(result) or result.failure}
    if sizes:
        stages["Analysis"] = [
            [
                f"{label_of(study, name) if len(sizes) > 1 else 'In the primary analysis'}: "
                + (f"{size[arm]:,}" if arm in size else "failed")
                for name, size in sizes.items()
            ]
            for arm in trial.arms
        ]
    return stages


def flow(study: "Study") -> None:
    """The diagram, in several parts if there are many arms."""
    trial, stages = study.trial, flow_stages(study)
    if trial.account and trial.account.warnings:
        document.text(
            "Reading the data gave {warnings}. [See @sec-reading.]{{.optional}}",
            warnings=counted(len(trial.account.warnings), "warning"),
        )
    ending = f" Follow-up is as it stands at {trial.time_unit} {trial.visits[-1]:g}." * (
        len(trial.visits) > 1
    )
    whole = " Each population is drawn from the whole arm." * ("Population" in stages)
    for start in range(0, len(trial.arms), MOST_ARMS):
        part = {stage: boxes[start : start + MOST_ARMS] for stage, boxes in stages.items()}
        document.figure(
            flow_diagram(f"{counted(len(trial), 'patient')} in the data", part, simulated=trial.simulated),
            Caption("Patient flow.", f"{'Further arms.' * bool(start)}{ending}{whole}", who="all patients"),
            label=label("fig", "flow", *[start + 1] * bool(start)),
            alt="Flow diagram. "
            + " ".join(f"{'; '.join(sum(boxes, []))}." for boxes in zip(*part.values(), strict=True)),
        )


def baseline_covariates(study: "Study") -> list[str]:
    """The columns under `report.baseline`, or else those that the analyses name."""
    if chosen := study.spec.report.baseline:
        require_covariates(study.trial, chosen, "report.baseline")
        return list(dict.fromkeys(chosen))
    named = {name for item in study.analyses for name in (*item.model_covariates, *item.subgroups)}
    return [name for name in study.trial.patients.columns if name in named]


def baseline_table(trial: Trial, covariates: list[str]) -> pd.DataFrame:
    """Means and medians of measurements, and counts of categories, for each arm."""
    wording = Wording(trial)
    headings, masks = zip(*columns(wording.trial()), strict=True)
    rows = [["Patients", "", *(f"{mask.sum():,}" for mask in masks)]]
    described = [(name, trial.patients[name]) for name in covariates]
    if len(trial.visits) > 1 and trial.visits[0] <= 0:
        words = {POSITIVE: trial.words.positive, NEGATIVE: trial.words.negative}
        name = f"{capital(trial.words.result)} at {trial.time_unit} {trial.visits[0]:g}"
        described.append((name, pd.Series(trial.cultures[:, 0]).map(words)))
    for name, values in described:
        title = capital(wording.column(name))
        rows += [
            ["" if place else title, wording.level(name, level), *counts]
            for place, (level, *counts) in enumerate(_describe(values, masks))
        ]
    return pd.DataFrame(rows, columns=["Characteristic", "Level", *headings])


def _describe(values: pd.Series, masks: tuple[np.ndarray, ...]) -> Iterator[list[str]]:
    if is_continuous(values):
        digits = int(np.clip(2 - np.floor(np.log10(values.std() * 3)), 0, 6))
        parts = [values[mask].dropna() for mask in masks]

        def cells(template: str, *statistics: list[float]) -> list[str]:
            texts = [[number(value, digits) for value in row] for row in zip(*statistics, strict=True)]
            return [ABSENT if row[0] == ABSENT else template.format(*row) for row in texts]

        yield [
            "Mean (SD)",
            *cells("{} ({})", [part.mean() for part in parts], [part.std() for part in parts]),
        ]
        quantiles = [[part.quantile(share) for part in parts] for share in (0.5, 0.25, 0.75)]
        yield ["Median (quartiles)", *cells("{} ({}, {})", *quantiles)]
        levels = [(UNKNOWN, values.isna().to_numpy())] * bool(values.isna().any())
    else:
        levels = groups(values)
    for level, members in levels:
        yield [level, *(count_of((members & mask).sum(), mask.sum()) for mask in masks)]


def baseline(study: "Study") -> None:
    """The table of baseline characteristics of all patients."""
    covariates = baseline_covariates(study)
    table = baseline_table(study.trial, covariates)
    if len(table) == 1:
        document.redirect(label("tbl", "baseline"), None)
    else:
        document.table(
            table,
            "Baseline characteristics of all patients.",
            label=label("tbl", "baseline"),
            align="ll" + "r" * (table.shape[1] - 2),
        )
