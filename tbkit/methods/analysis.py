"""One entry under `analyses`: the keys that all methods share, and how an entry is run."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from tbkit import endpoints, estimate
from tbkit.core.adjustment import BY_ARM, split_by_arm
from tbkit.core.errors import InputError
from tbkit.core.imputed import Imputed
from tbkit.core.options import Options
from tbkit.core.results import Result
from tbkit.core.strategies import ByPhase, KnownStrategy, StrategyName
from tbkit.core.trial import Trial, require_covariates
from tbkit.endpoints.conversion import ConversionEndpoint
from tbkit.estimate.options import UNDATED, Interval, Link, Summary, Ties, check_options
from tbkit.explore.outcomes import Adjudicated, components

Counts = Literal["unfavourable", "favourable"]
AnyEndpoint = Annotated[
    endpoints.ConfirmedConversion
    | endpoints.SustainedConversion
    | endpoints.DurableCure
    | endpoints.Unfavourable
    | endpoints.StatusAt
    | endpoints.Binary
    | endpoints.Recurrence,
    Field(discriminator="type"),
]


@dataclass(frozen=True)
class Job:
    """All that an analysis may read besides its own options.

    `trial` is already cut to the analysis's population, with its strategies for events carried out. `seed` is
    the analysis's own.
    """

    trial: Trial
    endpoint: endpoints.Endpoint
    seed: int
    confidence: float = 0.95
    margin: float | None = None
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    folder: Path = Path()  # the study file's, for paths in the options
    everyone: Trial | None = None  # before any population or subgroup is cut; only for checking input
    drawn: dict[str, Imputed] | None = None  # shared by the jobs of this trial and seed, which then draw once


def signed_margin(entry: Any) -> Any:
    """A negative `margin` says that the protocol counts favourable outcomes. Its size is kept."""
    if isinstance(entry, Mapping) and "margin" in entry:
        with suppress(TypeError, ValueError):
            if (margin := float(entry["margin"])) < 0 and entry.get("counts") != "unfavourable":
                return {**entry, "margin": -margin, "counts": "favourable"}
    return entry


class Analysis(Options):
    """The keys of every analysis. A method's options are a subclass."""

    name: str = Field(min_length=1)
    """Unique in the study. With `seed`, it fixes the analysis's random numbers."""
    method: str
    """How the missing results are handled."""
    label: str | None = Field(None, pattern=r"\S", max_length=120)
    """What the report calls the analysis. The default is its method, and what sets it apart from the others."""
    role: Literal["primary", "sensitivity", "supplementary"] = "sensitivity"
    """The analysis's place in the report."""
    post_hoc: bool | None = None
    """True if the analysis was chosen after the data were seen, false if it was pre-specified."""
    seed_from: str | None = Field(None, min_length=1)
    """Draw the random numbers that an analysis of this name draws, so that chance does not set the two apart."""
    adjust: tuple[str, ...] = ()
    """Baseline covariates that the treatment effect is adjusted for. `age * hiv` adds an interaction, and
    `baseline` or `baseline_smear` the result at time 0. A single cohort gets each covariate's own effect."""
    covariates: tuple[str, ...] = ()
    """Further covariates for the imputation or weighting models. `adjust` and `stratify` are always added."""
    missing_covariates: Literal["mean", "exclude"] | None = None
    """For a patient who lacks one of these: the mean or commonest level of all arms, or leave the patient out."""
    population: str | None = None
    """One of the study's `populations`, or a yes-or-no column. The default is every patient."""
    endpoint: AnyEndpoint | None = None
    """Replaces the study's endpoint for this analysis."""
    event_strategies: dict[str, Annotated[StrategyName | ByPhase, KnownStrategy]] = {}
    """Overrules the estimand's strategies, by the name of the intercurrent event."""
    subgroups: tuple[str, ...] = ()
    """Columns. The analysis is also run within each level of each."""
    margin: float | None = Field(None, gt=0, lt=1, json_schema_extra={"exclusiveMinimum": -1})
    """Replaces the study's non-inferiority margin for this analysis. It may be negative, as the study's may."""
    counts: Counts | None = None
    """Replaces the study's `counts` for this analysis."""
    confidence: float | None = Field(None, ge=0.5, lt=1)
    """Replaces the study's two-sided level for this analysis."""

    _signed_margin = model_validator(mode="before")(signed_margin)

    @property
    def model_covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.covariates + split_by_arm(self.adjust)[0]))

    def input_files(self, folder: Path) -> tuple[Path, ...]:
        """Files that the analysis reads besides the trial's, for the cache and the manifest."""
        return ()

    def check(self, job: Job) -> None:
        """Raise InputError, cheaply and before any analysis runs, if the options do not fit the trial."""
        job.endpoint.check(job.trial)
        columns, by_arm = split_by_arm(self.adjust)
        if by_arm and not self._takes_effects_by_arm(job):
            raise InputError(BY_ARM)
        require_covariates(job.trial, columns, "adjust")
        for key in ("covariates", "subgroups"):
            require_covariates(job.trial, getattr(self, key), key)
        if self.counts == "favourable" and getattr(job.endpoint, "favourable", True) is None:
            raise InputError(
                "A negative `margin`, or `counts: favourable`, needs to know which result of the outcome column is "
                "the good one. Write `endpoint: {type: binary, favourable: positive}` if 1 or yes is a cure, or else "
                "`favourable: negative`."
            )
        if self.margin and isinstance(job.endpoint, ConversionEndpoint):
            raise InputError(
                "`margin` is for a risk difference, which a conversion endpoint has not. Remove it."
            )

    def _takes_effects_by_arm(self, job: Job) -> bool:
        return False

    @abstractmethod
    def run(self, job: Job) -> Result:
        """Compute the analysis, or raise AnalysisError."""


class ImputingAnalysis(Analysis):
    """An analysis that imputes, derives the endpoint, estimates and pools."""

    interval: Interval = "auto"
    """The interval of a risk difference. `auto` is Wald's, and passes into a score interval as events get few."""
    stratify: tuple[str, ...] = ()
    """Columns whose combinations are the strata of a Cochran-Mantel-Haenszel, log-rank or Cox analysis."""
    summary: Summary | None = None
    """How an unfavourable outcome's risk is estimated. The default is the endpoint's own."""
    link: Link = "logit"
    """The binomial model behind an adjusted risk difference."""
    ties: Ties = "efron"
    """How the Cox model treats tied times."""
    wanted_mc_error: float | None = Field(None, gt=0)
    """The Monte Carlo error to size the imputations for, on the scale of `se`. The default is a tenth of `se`."""
    adjudicated: Adjudicated | None = None
    """The trial's own outcome column. The report lists the patients on whom it and this analysis disagree."""

    @property
    def model_covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(super().model_covariates + self.stratify))

    @abstractmethod
    def impute(self, job: Job) -> Imputed:
        """Deal with the missing results."""

    def check(self, job: Job) -> None:
        super().check(job)
        if self.adjudicated:
            if isinstance(job.endpoint, ConversionEndpoint):
                raise InputError("`adjudicated` is for an outcome that is favourable or not. Remove it.")
            self.adjudicated.outcomes(job.trial)
        require_covariates(job.trial, self.stratify, "stratify")
        if isinstance(job.endpoint, ConversionEndpoint):
            if self.interval not in ("auto", "wald") or self.link != "logit":
                raise InputError("`interval` and `link` are for a binary endpoint. Remove them.")
            if self.summary == "proportion":
                raise InputError("A time to conversion is summarised by its curve. Remove `summary`.")
            return
        undated = endpoints.Unfavourable, endpoints.StatusAt, endpoints.Binary
        if self.summary == "kaplan_meier" and isinstance(job.endpoint, undated):
            raise InputError(UNDATED)
        summary = self.estimator_options(job)["summary"]
        check_options(self.adjust, self.stratify, summary, self.interval, self.link, self.ties)

    def estimate(self, job: Job, imputed: Imputed) -> Result:
        """Derive the endpoint, estimate and pool."""
        outcomes = job.endpoint.derive(imputed)
        estimator = estimate.risk_difference if outcomes.time is None else estimate.survival
        result = estimator(outcomes, **self.estimator_options(job))
        if outcomes.component is None:
            return result
        return replace(result, diagnostics={**result.diagnostics, "components": components(outcomes)})

    def _takes_effects_by_arm(self, job: Job) -> bool:
        options = self.estimator_options(job)
        standardised = (options.get("summary"), self.link) == ("proportion", "logit") and len(
            job.trial.arms
        ) > 1
        return standardised and getattr(self, "by_arm", self.method != "hmm")

    def estimator_options(self, job: Job) -> dict[str, Any]:
        """The keywords of `tbkit.estimate.survival` for a conversion endpoint, or else of `risk_difference`."""
        options = self.model_dump(include={"adjust", "stratify", "ties", "wanted_mc_error"})
        if not isinstance(job.endpoint, ConversionEndpoint):
            options |= {"summary": self.summary or "proportion", "interval": self.interval, "link": self.link}
            options["margin"] = job.margin
        return options | {"confidence": job.confidence}

    def run(self, job: Job) -> Result:
        return self.estimate(job, self.impute(job))
