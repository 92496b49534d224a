"""What the package's notebooks show, kept under a digest of everything that they can read.

Only the package's own code is kept so, since a user's can read anything. A notebook's Markdown is no part of it.
The study file's prose is left out of the digest: an entry lists the keys of it that its notebook read, and
holds for as long as those do.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from tbkit.core import store
from tbkit.core.assets import EXAMPLES
from tbkit.core.crew import Shared, crew
from tbkit.core.options import FILES, noting_reads, split_prose
from tbkit.core.results import Result
from tbkit.core.trial import Trial
from tbkit.methods.analysis import Analysis, Job
from tbkit.report import manifest
from tbkit.report.cells import Cell
from tbkit.report.notebooks import cells_to_run, code_outputs, section_of
from tbkit.report.own_results import own_results
from tbkit.show.document import Block
from tbkit.study.cache import fingerprint, result_key, result_text
from tbkit.study.study import Study

_SETTINGS = ("TBKIT_IN_REPORT", "TBKIT_ARM_COLOURS")
Shown = dict[int, list[Block]]  # by the cell's position


class Settled(Study):
    """A study that nothing changes while its report is made, so each job and result is looked up once."""

    def __init__(self, study: Study, jobs: int | None) -> None:
        vars(self).update(vars(study))
        # Analyses of the same patients get one trial, which is less to send to a helper.
        self._jobs, trials = {}, dict[str, Trial]()
        for item in self.analyses:
            job = study.job(item.name)
            trial = trials.setdefault(repr(fingerprint(job.trial)), job.trial)
            self._jobs[item.name] = replace(job, trial=trial)
        self._finished = dict(zip(self._jobs, super()._compute(self.analyses, jobs), strict=True))
        self._table = super().table()
        self.kept: dict[str, Any] = {}  # what several sections would each work out

    def table(self) -> pd.DataFrame:
        return self._table.copy()

    def _is_own(self, analysis: Analysis) -> bool:
        return any(analysis is item for item in self._analyses)

    def _job(self, analysis: Analysis) -> Job:
        return self._jobs[analysis.name] if self._is_own(analysis) else super()._job(analysis)

    def _compute(self, analyses: Sequence[Analysis], jobs: int | None) -> tuple[Result, ...]:
        if all(map(self._is_own, analyses)):
            return tuple(self._finished[item.name] for item in analyses)
        return super()._compute(analyses, jobs)


def sections(paths: Sequence[Path], study: Study, show_code: bool) -> Iterator[list[Block]]:
    """The blocks of each of these notebooks, whose code is the package's. It runs only where none are kept."""
    if not paths:
        return
    rest, prose = split_prose(study.spec)
    common = _all_but_prose(study, rest, show_code)
    cells = [cells_to_run(path, study, show_code) for path in paths]
    names = [f"sections/{store.digest(common, _code(each))}.json" for each in cells]
    kept = [_load(name, prose) for name in names]
    with crew(1) as helpers:
        shared, many = Shared(study), kept.count(None) > len(kept) / 2
        tasks = [
            (each, shared, name, many)
            for each, name, shown in zip(cells, names, kept, strict=True)
            if shown is None
        ]
        fresh = helpers.map(_run, tasks)
        for each, shown in zip(cells, kept, strict=True):
            yield section_of(each, next(fresh) if shown is None else shown, study, show_code)
        next(fresh, None)


def _load(name: str, prose: dict[str, Any]) -> Shown | None:
    if (body := store.load(name)) is None:
        return None
    entry = json.loads(body)
    if any(digest != store.digest(prose.get(key)) for key, digest in entry["read"].items()):
        return None
    return {int(position): blocks for position, blocks in entry["shown"].items()}


def _run(cells: list[Cell], shared: Shared, name: str, many: bool) -> Shown:
    """With `many` to run, some will draw. Altair then need not check each part of our charts as it is made."""
    study: Study = shared.value
    with noting_reads() as read, _unchecked() if many else nullcontext():
        shown = code_outputs(cells, study)
    if FILES not in read:
        prose = split_prose(study.spec)[1]
        entry = {"read": {key: store.digest(prose.get(key)) for key in read}, "shown": shown}
        with suppress(TypeError):  # a bitmap is no JSON, and is made again
            store.save(name, json.dumps(entry).encode())
    return shown


def _unchecked() -> AbstractContextManager[None]:
    from altair.utils.schemapi import debug_mode

    return debug_mode(False)


def _code(cells: list[Cell]) -> object:
    return [(cell.place, cell.source, sorted(cell.tags)) for cell in cells if cell.is_code]


def _all_but_prose(study: Study, options: object, show_code: bool) -> str:
    """The data as they were read, and not their files, which may have been saved again since."""
    account = study.trial.account
    reading = account and [
        getattr(account, field.name) for field in fields(account) if field.name != "source"
    ]
    examples = _files_digest(EXAMPLES) if show_code else None  # a walk-through may borrow one
    return store.digest(
        _software(),
        examples,
        study.path,
        options,
        fingerprint(study.trial),
        [fingerprint(part) for part in reading or ()],
        [
            (result_key(item, study.job(item.name)), study.result(item.name).failure)
            for item in study.analyses
        ],
        [result_text(result) for result in own_results(study).values()],
        [os.environ.get(name) for name in _SETTINGS],
    )


@cache
def _software() -> str:
    return store.digest(manifest.versions(), _files_digest(Path(__file__).parents[1]))


def _files_digest(folder: Path) -> str:
    found = []
    for place, folders, names in os.walk(folder):
        folders[:] = sorted(set(folders) - {"__pycache__", "_bundled"})
        found += [(name, manifest.file_hash(Path(place, name))) for name in sorted(names)]
    return store.digest(found)
