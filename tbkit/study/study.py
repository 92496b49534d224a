"""A study file with its data: the one object that the commands and the notebooks start from."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tbkit.core.adjustment import with_terms
from tbkit.core.assets import EXAMPLES
from tbkit.core.errors import InputError, choices
from tbkit.core.imputed import Imputed
from tbkit.core.levels import levels
from tbkit.core.limits import check_size
from tbkit.core.outcomes import Outcomes
from tbkit.core.progress import progress
from tbkit.core.relay import relay, relayed
from tbkit.core.results import Result, results_table
from tbkit.core.stages import require_stage
from tbkit.core.streams import derive_seed
from tbkit.core.trial import Trial
from tbkit.methods.analysis import Analysis, ImputingAnalysis, Job
from tbkit.study import building, cache
from tbkit.study.estimand import Estimand
from tbkit.study.missing_covariates import Ruled, with_covariate_rule
from tbkit.study.parse import StudyFile, parse_study
from tbkit.study.populations import select_population
from tbkit.study.runner import run_all
from tbkit.study.stray_visits import as_unscheduled, stray_visits, stray_warnings


class Study:
    """A trial and the analyses that its study file asks for. Get one from `load_study`, `example` or `from_trial`.

    Each analysis is computed when first asked for, and then comes from the cache.

    Attributes:
        path: the study file.
        spec: its contents.
        trial: every patient, whatever their populations.
    """

    def __init__(self, file: StudyFile) -> None:
        self._file = file
        self.path, self.spec, self.trial = file.path, file.spec, file.read_trial()
        self._results: dict[str, Result] = {}
        if problems := (self.spec.estimand or Estimand()).unmatched(self.trial, bool(self.spec.data.events)):
            place = file.place("estimand", "intercurrent_events")
            raise InputError(*(f"{place}: {problem}" for problem in problems))
        self._analyses: list[Analysis] = []
        for index, analysis in enumerate(self.spec.analyses):
            try:
                adjust = with_terms(self.trial, analysis.adjust)[1]
                self._analyses.append(
                    analysis if adjust == analysis.adjust else analysis.model_copy(update={"adjust": adjust})
                )
                self._check(self._analyses[-1])
            except InputError as error:
                place = f"{file.place('analyses', index)}, analysis '{analysis.name}'"
                problems += [f"{place}: {problem}" for problem in error.problems]
        if problems:
            raise InputError(*problems)

    @staticmethod
    def from_trial(trial: Trial, *, endpoint: Any, analyses: Sequence[Any], **keys: Any) -> "Study":
        """A study built in Python. The arguments are the study file's keys, such as `margin`, `seed` and `estimand`.

        >>> import tbkit as tb
        >>> trial = tb.Trial.from_records({"old": ["+-", "++", "+X"], "new": ["+-", "--", "X-"]})
        >>> analyses = [{"name": "a", "method": "locf"}]
        >>> study = Study.from_trial(trial, endpoint=tb.endpoints.StatusAt(2), analyses=analyses)
        >>> round(float(study.result("a").row("risk", "old").estimate), 2)
        0.67
        """
        require_stage(trial, "Trial", "Study.from_trial")
        return Study(
            building.unsaved(trial, {"endpoint": endpoint, **keys, "analyses": analyses}, Path.cwd())
        )

    def replace(self, **keys: Any) -> "Study":
        """The same trial with some of the study file's keys replaced, as in `replace(margin=0.05)`."""
        return Study(building.unsaved(self.trial, building.study_keys(self.spec) | keys, self.path.parent))

    def save(self, path: "str | os.PathLike[str]", *, overwrite: bool = False) -> Path:
        """Write a study file, for `tbkit report`, and give its path. A folder stands for the `study.yml` in it.

        Data that came from frames are written beside it. It is read back, and kept only if it gives this trial.
        """
        path = Path(path).expanduser().absolute()
        path = path if path.suffix.lower() in (".yml", ".yaml") else path / "study.yml"
        if path.parent != self.path.parent and (
            named := [file for item in self.analyses for file in item.input_files(Path())]
        ):
            raise InputError(f"An analysis reads {named[0]}, so save the study in {self.path.parent}.")
        building.save(self.trial, self.spec, path, overwrite)
        return path

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {self.trial!r}; analyses {', '.join(item.name for item in self.analyses)}>"

    def _repr_html_(self) -> str:
        from tbkit.show.objects import plan_html

        rows = [
            (item.name, item.method, item.role, item.population or "all patients") for item in self.analyses
        ]
        plan = pd.DataFrame(rows, columns=["Analysis", "Method", "Role", "Population"])
        return plan_html(self.title, self.trial, self.spec.endpoint, plan)

    @property
    def title(self) -> str:
        return self.spec.title

    @property
    def analyses(self) -> tuple[Analysis, ...]:
        """The analyses' options, in the order of the file, with the interactions of `adjust` written out."""
        return tuple(self._analyses)

    @property
    def primary(self) -> Analysis | None:
        """The first analysis whose role is primary, if there is one."""
        return next((item for item in self.analyses if item.role == "primary"), None)

    @property
    def input_files(self) -> tuple[Path, ...]:
        """The study file and every file that it names."""
        more = [path for item in self.analyses for path in item.input_files(self.path.parent)]
        return tuple(dict.fromkeys([self.path, *self._file.data_files, *more]))

    def analysis(self, name: str) -> Analysis:
        """The options of one analysis."""
        by_name = {item.name: item for item in self.analyses}
        if name not in by_name:
            raise InputError(f"This study has no analysis '{name}'. {choices(name, by_name)}")
        return by_name[name]

    def using(self, *methods: str) -> tuple[Analysis, ...]:
        """The analyses that use any of these methods. Those of an efficacy study share only their names."""
        return tuple(item for item in self.analyses if item.method in methods and not self.spec.efficacy)

    def job(self, name: str) -> Job:
        """What one analysis reads: its `trial`, its `endpoint`, its seed and the margin.

        The trial is cut to the analysis's population, and its strategies for events are carried out.
        """
        return self._job(self.analysis(name))

    @relayed
    def result(self, name: str) -> Result:
        """One analysis. If it cannot be computed, the result's `failure` says why."""
        return self._compute([self.analysis(name)], jobs=1)[0]

    @relayed
    def results(self, *, jobs: int | None = 1) -> tuple[Result, ...]:
        """Every analysis, `jobs` at a time. None takes the machine's cores, if the work proves long."""
        return self._compute(self.analyses, jobs)

    def table(self) -> pd.DataFrame:
        """The results table of all analyses. A subgroup's rows are named as in "main [site = A]"."""
        tables, results = [], self.results()
        relay(results)
        for result in results:
            tables.append(result.table)
            if (rows := result.diagnostics.get("subgroups")) is not None:
                names = rows["analysis"] + " [" + rows["subgroup"] + " = " + rows["level"] + "]"
                tables.append(rows.assign(analysis=names)[result.table.columns])
        return pd.concat(tables, ignore_index=True) if tables else results_table("", [])

    @relayed
    def imputed(self, name: str) -> Imputed:
        """The imputations behind one analysis, drawn again from its own seed."""
        analysis = self.analysis(name)
        if not isinstance(analysis, ImputingAnalysis):
            raise InputError(
                f"The analysis '{name}' has no imputed data: `{analysis.method}` does not impute visits."
            )
        return analysis.impute(self._job(analysis))

    @relayed
    def outcomes(self, name: str) -> Outcomes:
        """Each patient's endpoint in each of one analysis's imputations, as `tb.estimate.pool` takes them."""
        return self.job(name).endpoint.derive(self.imputed(name))

    def _patients(self, analysis: Analysis) -> Ruled:
        strays = stray_visits(self.trial, analysis.endpoint or self.spec.endpoint)
        trial = as_unscheduled(with_terms(self.trial, analysis.adjust)[0], strays)
        return with_covariate_rule(select_population(trial, self.spec, analysis.population), analysis)

    def _job(self, analysis: Analysis) -> Job:
        spec, endpoint = self.spec, analysis.endpoint or self.spec.endpoint
        trial = (spec.estimand or Estimand()).carry_out(
            self._patients(analysis).trial,
            analysis.event_strategies,
            (endpoint, spec.endpoint),
        )
        return Job(
            trial=trial,
            endpoint=endpoint,
            seed=derive_seed(spec.seed, analysis.seed_from or analysis.name),
            confidence=analysis.confidence or spec.confidence,
            margin=analysis.margin or spec.margin,
            windows=spec.windows,
            folder=self.path.parent,
            everyone=self.trial,
        )

    def _check(self, analysis: Analysis) -> None:
        job = self._job(analysis)
        check_size(len(job.trial), len(job.trial.visits), getattr(analysis, "imputations", 1))
        analysis.check(job)
        for column in analysis.subgroups:
            list(levels(job.trial, column))

    def _compute(self, analyses: Sequence[Analysis], jobs: int | None) -> tuple[Result, ...]:
        """Results of these analyses, which need not be the study file's own."""
        work = [(analysis, self._job(analysis)) for analysis in analyses]
        keys = [cache.result_key(*item) for item in work]
        for key in keys:
            if key not in self._results and (stored := cache.load_result(key)) is not None:
                self._results[key] = stored
        todo = {key: item for key, item in zip(keys, work, strict=True) if key not in self._results}
        pending, fresh = list(todo), run_all(list(todo.values()), jobs)
        for position, result in progress(fresh, "Analyses", len(todo)) if len(todo) > 1 else fresh:
            key = pending[position]
            self._results[key] = result
            if not result.failure:  # it may have failed for want of memory
                cache.store_result(key, result)
        return tuple(self._noted(self._results[key], item) for key, item in zip(keys, analyses, strict=True))

    def _noted(self, result: Result, analysis: Analysis) -> Result:
        """With what the cache's digest does not cover: how the data were read, and who lacked a covariate."""
        if strays := stray_warnings(self.trial, analysis.endpoint or self.spec.endpoint):
            result = dataclasses.replace(result, warnings=strays + result.warnings)
        if analysis.missing_covariates:
            ruled = self._patients(analysis)
            result = dataclasses.replace(
                result, notes=ruled.notes + result.notes, warnings=ruled.warnings + result.warnings
            )
        return (
            dataclasses.replace(result, data_warnings=self.trial.warnings) if self.trial.warnings else result
        )


def load_study(study: "str | os.PathLike[str] | Study") -> Study:
    """Read a study file and its data, or the example of that name. Raises InputError with every problem found.

    A folder stands for the `study.yml` in it.
    """
    if isinstance(study, Study):
        return study
    if not isinstance(study, str | os.PathLike):
        require_stage(study, "Study", "load_study")
    return Study(parse_study(study_path(study)))


def study_path(study: "str | os.PathLike[str]") -> Path:
    """The study file that a path, a folder or an example's name stands for."""
    path = Path(study).expanduser()
    path = path / "study.yml" if path.is_dir() else path
    if path.exists():
        return path
    if study in _example_names():
        return EXAMPLES / study / "study.yml"
    raise InputError(
        f"There is no study file {path}. Give a study file's path, draft one with `tbkit init DATA_FILE`, "
        f"or name an example. {choices(str(study), _example_names())}"
    )


def example(name: str) -> Study:
    """A simulated example study: "shortening", "cohort", "phase2", "phase3", "malaria", "efficacy" or "sdtm".

    >>> len(example("cohort").trial)
    238
    """
    if name not in _example_names():
        raise InputError(f"There is no example '{name}'. {choices(name, _example_names())}")
    return Study(parse_study(EXAMPLES / name / "study.yml"))


def _example_names() -> list[str]:
    return sorted(path.parent.name for path in EXAMPLES.glob("*/study.yml"))
