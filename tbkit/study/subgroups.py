"""Running an analysis again within each level of a baseline covariate."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from tbkit.core.errors import joined
from tbkit.core.levels import levels
from tbkit.core.results import Result
from tbkit.core.streams import derive_seed
from tbkit.estimate.pooling import NEAR_BOUND
from tbkit.methods.analysis import Analysis, Job
from tbkit.show.numbers import measure_of

Run = Callable[[Analysis, Job, np.ndarray], Result]
# What `best_case` and `worst_case` do to the reference arm, and to the others.
_BY_ARM = {
    "best_case": ("missing_positive", "missing_negative"),
    "worst_case": ("missing_negative", "missing_positive"),
}


def with_subgroups(result: Result, analysis: Analysis, job: Job, run: Run) -> Result:
    """Add the table "subgroups" to a result. `run` analyses the patients of a mask, and never raises."""
    tables, warnings, lacking = [], [], []
    for column in analysis.subgroups:
        # Within a level the column is constant, so it leaves the models.
        changes: dict[str, object] = {
            key: tuple(name for name in getattr(analysis, key) if name != column)
            for key in ("adjust", "covariates")
        }
        inner = analysis.model_copy(update=changes | {"subgroups": (), "tipping": None})
        for level, mask in levels(job.trial, column):
            seed = derive_seed(job.seed, "subgroup", column, level)
            part = _run_level(inner, replace(job, seed=seed, margin=None), mask, run)
            if len(absent := np.setdiff1d(job.trial.arm, job.trial.arm[mask])):
                names = joined(job.trial.arms[index] for index in absent)
                lacking.append(
                    f"Subgroup {column} = {level} has no patient of {names}"
                    + (", so no arm is compared there." if absent[0] == 0 else ".")
                )
            tables.append(part.table.assign(subgroup=column, level=level))
            remarks = [f"could not be analysed: {part.failure}"] if part.failure else part.warnings
            warnings += [
                f"Subgroup {column} = {level}: {text}"
                for text in remarks
                if text not in result.warnings and NEAR_BOUND not in text  # a subgroup has no verdict
            ]
    note = (
        "Each subgroup is analysed alone, by the same method and with its own models. Subgroups get no "
        "non-inferiority verdict, and their intervals are not adjusted for multiplicity."
    )
    return replace(
        result,
        notes=(*result.notes, note, *lacking),
        warnings=(*result.warnings, *warnings),
        diagnostics={**result.diagnostics, "subgroups": pd.concat(tables, ignore_index=True)},
    )


def _run_level(analysis: Analysis, job: Job, mask: np.ndarray, run: Run) -> Result:
    """Analyse the arms that a level has. Without the reference arm, each gets its own estimates alone."""
    trial = job.trial
    present = np.unique(trial.arm[mask])
    arms = tuple(trial.arms[index] for index in present)
    absent = set(trial.arms) - set(arms)
    borrows = analysis.method == "reference_based" and (
        (getattr(analysis, "reference_arm", None) or trial.arms[0]) in absent
    )
    if not absent or borrows:  # which fails, and names the arm that it lacks
        return run(analysis, job, mask)
    no_reference, own = present[0] != 0, _without(analysis, absent)
    if analysis.method in _BY_ARM and (no_reference or len(arms) == 1):
        own = own.model_copy(update={"method": _BY_ARM[analysis.method][int(no_reference)]})
    renumbered = replace(trial, arms=arms, arm=np.where(mask, np.searchsorted(present, trial.arm), 0))
    part = run(own, replace(job, trial=renumbered, endpoint=_without(job.endpoint, absent)), mask)
    table = part.table.assign(method=analysis.method)
    if no_reference:
        compares = table["measure"].map(lambda name: measure_of(name).null is not None or name == "log_rank")
        table = table[~compares]
    return replace(part, table=table)


def _without(value: Any, arms: Collection[str]) -> Any:
    """Options without their entries for these arms."""
    if isinstance(value, BaseModel):
        return value.model_copy(update={key: _without(item, arms) for key, item in value})
    if isinstance(value, dict):
        return {key: _without(item, arms) for key, item in value.items() if key not in arms}
    return value
