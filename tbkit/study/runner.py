"""Running analyses, so that one that fails is named and the others go on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from tbkit.core.crew import crew
from tbkit.core.errors import TbkitError
from tbkit.core.imputed import Imputed
from tbkit.core.results import FAILED, Result, results_table
from tbkit.core.strategies import strategy_notes
from tbkit.estimate.favourable import with_efficacy
from tbkit.methods.analysis import Analysis, Job
from tbkit.study.cache import fingerprint
from tbkit.study.slow import effort, explained_if_slow
from tbkit.study.subgroups import with_subgroups


def run_analysis(analysis: Analysis, job: Job) -> Result:
    """One analysis and its subgroups, under its own name. A failure is returned, not raised."""
    with _thread_pools().limit(limits=1):  # a sum split over threads rounds differently with their number
        result = _attempt(analysis, job)
        if analysis.subgroups and not result.failure and "subgroups" not in result.diagnostics:
            result = with_subgroups(result, analysis, job, _attempt)
    return result


def run_all(work: Sequence[tuple[Analysis, Job]], jobs: int | None) -> Iterator[tuple[int, Result]]:
    """Each result with its position in `work`, from `jobs` processes. The numbers do not depend on `jobs`.

    Analyses of one trial and seed go together, to share their imputations. The longest go first, so that no
    process is left with one at the end.
    """
    alike: dict[str, list[int]] = {}
    for position, (_, job) in enumerate(work):
        alike.setdefault(repr((job.seed, fingerprint(job.trial))), []).append(position)
    groups = sorted(alike.values(), key=lambda group: -sum(effort(work[position][0]) for position in group))
    with crew(jobs) as helpers:
        tasks = [([work[position] for position in group],) for group in groups]
        for group, results in zip(groups, helpers.map(_run_together, tasks), strict=True):
            yield from zip(group, results, strict=True)


@cache
def _thread_pools() -> ThreadpoolController:
    """Found once, since the search is slow."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _run_together(work: Sequence[tuple[Analysis, Job]]) -> list[Result]:
    results: list[Result] = []
    drawn: dict[str, Imputed] = {}
    for analysis, job in work:
        with explained_if_slow(analysis, job):
            results.append(run_analysis(analysis, replace(job, drawn=drawn)))
    return results


def _attempt(analysis: Analysis, job: Job, patients: np.ndarray | None = None) -> Result:
    try:
        job = job if patients is None else replace(job, trial=job.trial.subset(patients), drawn=None)
        result = analysis.run(job)
    except TbkitError as error:
        return _failure(analysis, job, str(error))
    except (ArithmeticError, MemoryError, np.linalg.LinAlgError) as error:
        return _failure(analysis, job, f"The computation broke down ({type(error).__name__}: {error}).")
    if analysis.counts == "favourable":
        result = with_efficacy(result)
    names = {"analysis": analysis.name, "method": analysis.method}
    if (own := result.diagnostics.get("subgroups")) is not None:  # the method has analysed them itself
        result = replace(result, diagnostics={**result.diagnostics, "subgroups": own.assign(**names)})
    return replace(
        result,
        table=result.table.assign(**names),
        notes=(*result.notes, *(note for note in strategy_notes(job.trial) if note not in result.notes)),
    )


def _failure(analysis: Analysis, job: Job, reason: str) -> Result:
    return Result(
        table=results_table(
            analysis.method, [{"analysis": analysis.name, "verdict": FAILED, "note": reason}]
        ),
        assumption="",
        reference_arm=job.trial.arms[0],
        confidence=job.confidence,
        margin=job.margin,
        simulated=job.trial.simulated,
        failure=reason,
    )
