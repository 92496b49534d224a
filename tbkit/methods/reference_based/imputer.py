"""Reference-based multiple imputation of binary results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from tbkit.core.errors import InputError, choices, counted, joined, listing
from tbkit.core.imputed import Imputed
from tbkit.core.limits import check_size
from tbkit.core.trial import Trial, require_covariates
from tbkit.methods.imputing.deviations import Deviations, deviation_table, find_deviations, set_aside
from tbkit.methods.imputing.onward import with_events
from tbkit.methods.reference_based.checks import describe_fit, strategy_warnings, thin_start_warnings
from tbkit.methods.reference_based.model import ArmModels, Sampling, first_predictors
from tbkit.numerics.coefficient_draws import Memory
from tbkit.numerics.normal_posterior import CHAINS

Strategy = Literal["mar", "j2r", "cir", "cr", "lmcf"]
Model = Literal["latent", "normal"]
Rounding = Literal["adaptive", "simple", "coin_flip"]
AfterDeviation = Literal["keep", "set_aside"]
NAMES = {
    "mar": "missing at random",
    "j2r": "jump to reference",
    "cir": "copy increments in reference",
    "cr": "copy reference",
    "lmcf": "last mean carried forward",
}
NEED_REFERENCE = ("j2r", "cir", "cr")
_MEANINGS = {
    "mar": "patients go on like those of their own arm who have the same earlier results",
    "j2r": "patients at once lose any difference that their own arm has made, and go on like those of {arm}",
    "cir": "patients keep the difference that their own arm has made so far, and then change as those of {arm} do",
    "cr": "patients are like those of {arm} who have the same earlier results, as if they had always been there",
    "lmcf": "the mean of their own arm stays where it was at the visit before",
}
_ROUNDINGS = {"adaptive": "adaptive rounding", "simple": "rounding at one half", "coin_flip": "a coin flip"}
_ITERATIONS = {"latent": (200, 15), "normal": (50, 5)}  # the default burn-in and thinning


def reference_based(
    trial: Trial,
    *,
    strategy: Strategy = "mar",
    model: Model | None = None,
    rounding: Rounding | None = None,
    imputations: int = 50,
    seed: int = 1,
    covariates: Sequence[str] = (),
    reference_arm: str | None = None,
    windows: Mapping[str, tuple[float, float]] | None = None,
    events: pd.DataFrame | None = None,
    strategies: Mapping[str, Strategy] | None = None,
    unlisted: Strategy | None = None,
    after_deviation: AfterDeviation = "keep",
    burn_in: int | None = None,
    thin: int | None = None,
) -> Imputed:
    """Impute what follows a deviation by reference to an arm (Carpenter et al. 2013; Rehal 2018, chapter 6).

    Each arm's results before deviation are fitted by a latent normal (multivariate probit) model, or by a
    normal model whose draws are rounded. The default is "latent", unless a `rounding` is given. With `windows`,
    a visit depends only on its own window and the last visit before that window.

    Gaps before deviation are missing at random. Later ones follow `strategy`: missing at random ("mar"), jump
    to reference ("j2r"), copy increments in reference ("cir"), copy reference ("cr") or last mean carried
    forward ("lmcf").

    A patient deviates where their final run of missing results starts, unless `events` is given, with the
    columns "patient", "visit" (the first affected) and optionally "reason". Then `strategies` maps reasons to
    strategies, other events follow `strategy`, and patients lost without an event follow `unlisted` ("mar").

    Without `events`, the trial's own serve: each with a hypothetical strategy, and any other that `strategies`
    names. `unlisted` is then `strategy` by default.

    The deaths and composite events that a loss hides are imputed too: at the reference arm's rates under "j2r",
    "cir" and "cr", and at those of the patient's own arm otherwise.

    >>> import tbkit as tb
    >>> trial = tb.Trial.from_records({"old": ["+++", "++-"] * 20, "new": ["+--", "---"] * 20 + ["+XX"]})
    >>> stays, jumps = (reference_based(trial, strategy=name, imputations=20) for name in ("mar", "j2r"))
    >>> bool(stays.cultures[:, -1, 1].mean() < 0.5 < jumps.cultures[:, -1, 1].mean())
    True
    """
    return plan(
        trial,
        strategy=strategy,
        model=model,
        rounding=rounding,
        imputations=imputations,
        seed=seed,
        covariates=covariates,
        reference_arm=reference_arm,
        windows=windows,
        events=events,
        strategies=strategies,
        unlisted=unlisted,
        after_deviation=after_deviation,
        burn_in=burn_in,
        thin=thin,
    ).impute()


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked request. The models are fitted on first use, and then serve every strategy."""

    models: ArmModels
    deviations: Deviations
    strategy: str
    notes: tuple[str, ...]
    _memory: Memory = field(default_factory=dict)

    @cached_property
    def _fit(self) -> tuple[dict[str, pd.DataFrame], list[str]]:
        return describe_fit(self.models) if self.models.trial.missing.any() else ({}, [])

    def impute(self, strategy: str | None = None) -> Imputed:
        """The imputations as planned, or with one `strategy` for every patient who deviates."""
        models, trial, deviations = self.models, self.models.trial, self.deviations
        if strategy is not None:
            deviations = replace(deviations, strategy=np.where(deviations.deviated, strategy, "mar"))
        in_reference = (trial.arm == models.reference) & np.isin(deviations.strategy, NEED_REFERENCE)
        no_mean = (deviations.strategy == "lmcf") & (models.start == 0)
        applied = np.where(in_reference | no_mean, "mar", deviations.strategy)
        thresholds = models.thresholds(applied)
        cultures = np.where(trial.missing, thresholds < 0, trial.cultures).astype(np.int8)
        warnings = self._fit[1] + strategy_warnings(models, applied) + thin_start_warnings(models, applied)
        if no_mean.any():
            warnings.append(
                "A patient who deviates at the first visit has no mean to carry forward, and is imputed as "
                f"missing at random: {counted(int(no_mean.sum()), 'patient')}."
            )
        used = [name for name in NAMES if name in deviations.strategy[deviations.deviated]]
        tables = self._fit[0] | {"deviations": deviation_table(trial, deviations, applied)}
        imputed = Imputed(
            trial,
            cultures,
            "reference_based",
            _assumption(trial, deviations, used or [strategy or self.strategy], models.reference),
            thresholds=thresholds,
            notes=self.notes,
            warnings=(*(deviations.warnings if strategy is None else ()), *warnings),
            diagnostics=tables,
        )
        borrows = np.isin(applied, NEED_REFERENCE)
        follows = np.where(borrows, models.reference, trial.arm)
        imputed = with_events(
            imputed,
            seed=models.sampling.seed,
            covariates=models.covariates,
            follows=follows,
            memory=self._memory,
        )
        if imputed.event_times is None or (applied == "mar").all():
            return imputed
        source = f"those of {trial.arms[models.reference]} under 'j2r', 'cir' and 'cr', and else " * bool(
            borrows.any()
        )
        note = f"After a deviation, the models of those events are {source}those of the patient's own arm."
        return replace(imputed, notes=(*imputed.notes, note))


def plan(
    trial: Trial,
    *,
    strategy: str = "mar",
    model: str | None = None,
    rounding: str | None = None,
    imputations: int = 50,
    seed: int = 1,
    covariates: Sequence[str] = (),
    reference_arm: str | None = None,
    windows: Mapping[str, tuple[float, float]] | None = None,
    events: pd.DataFrame | None = None,
    strategies: Mapping[str, str] | None = None,
    unlisted: str | None = None,
    after_deviation: str = "keep",
    burn_in: int | None = None,
    thin: int | None = None,
) -> Plan:
    """Check the arguments of `reference_based` and find who deviates. Nothing is fitted yet."""
    require_covariates(trial, covariates, "covariates")
    sampling = _sampling(model, rounding, imputations, seed, burn_in, thin)
    check_size(len(trial), len(trial.visits), imputations)
    _require_choice("after_deviation", after_deviation, get_args(AfterDeviation))
    deviations = find_deviations(trial, strategy, events, strategies or {}, unlisted)
    reference = _reference(trial, reference_arm, [strategy, unlisted or "mar", *(strategies or {}).values()])
    notes = [*_describe_model(trial, sampling, covariates, windows or {}), *deviations.notes]
    if late := int((deviations.after(trial) & (trial.cultures >= 0)).sum()):
        fate = "kept, and the imputations are drawn given them"
        fate = fate if after_deviation == "keep" else "set aside and imputed"
        notes.append(f"Results seen after a deviation ({late:,}) do not enter the fit. They are {fate}.")
    if len(trial.unscheduled.time):
        rule = " before a deviation" if after_deviation == "set_aside" else ""
        notes.append(f"Unscheduled results{rule} count towards the endpoint, but do not enter the model.")
    trial = set_aside(trial, deviations) if after_deviation == "set_aside" else trial
    models = ArmModels(trial, deviations.start, reference, tuple(covariates), windows or {}, sampling)
    return Plan(models, deviations, strategy, tuple(notes))


def _require_choice(key: str, value: str, valid: Sequence[str]) -> None:
    if value not in valid:
        raise InputError(f"Unknown {key} '{value}'. {choices(value, valid)}")


def _sampling(
    model: str | None,
    rounding: str | None,
    imputations: int,
    seed: int,
    burn_in: int | None,
    thin: int | None,
) -> Sampling:
    model = model or ("normal" if rounding else "latent")
    _require_choice("model", model, get_args(Model))
    if model == "latent" and rounding:
        raise InputError("The latent model needs no `rounding`. Remove it, or use `model: normal`.")
    _require_choice("rounding", rounding or "adaptive", get_args(Rounding))
    for key, value, least in (("imputations", imputations, 2), ("burn_in", burn_in, 20), ("thin", thin, 1)):
        if value is not None and value < least:
            raise InputError(f"`{key}` must be {least} or more; it is {value}.")
    usual_burn_in, usual_thin = _ITERATIONS[model]
    rounding = None if model == "latent" else rounding or "adaptive"
    return Sampling(rounding, imputations, seed, burn_in or usual_burn_in, thin or usual_thin)


def _reference(trial: Trial, name: str | None, strategies: Iterable[str]) -> int:
    """The position of the arm that the strategies refer to."""
    if name is not None and name not in trial.arms:
        raise InputError(f"`reference_arm` names the unknown arm '{name}'. {choices(name, trial.arms)}")
    for strategy in strategies:
        if strategy in NEED_REFERENCE and len(trial.arms) == 1:
            raise InputError(
                f"'{strategy}' refers to another arm, and this study is a single cohort. Use 'mar' or 'lmcf'."
            )
    return 0 if name is None else trial.arms.index(name)


def _describe_model(
    trial: Trial, sampling: Sampling, covariates: Sequence[str], windows: Mapping[str, tuple[float, float]]
) -> list[str]:
    if not trial.missing.any():
        return []
    model = "A latent normal (multivariate probit) model"
    model = "A multivariate normal model" if sampling.rounding else model
    reach = "all visits at once"
    if windows:
        first_predictors(trial.visits, windows)  # refuses windows that overlap
        reach = "the visits by windows, each visit depending on its window and on the last visit before that"
    given = f", given {joined(covariates)}" if covariates else ""
    notes = [f"{model} is fitted to each arm's results before deviation, for {reach}{given}."]
    if sampling.rounding:
        notes.append(f"Its draws become {trial.words.results} by {_ROUNDINGS[sampling.rounding]}.")
    notes.append(
        f"{counted(sampling.imputations, 'imputation')} come from {CHAINS} chains in each arm, after "
        f"{sampling.burn_in:,} iterations and then {sampling.thin:,} apart."
    )
    return notes


def _assumption(trial: Trial, deviations: Deviations, used: Sequence[str], reference: int) -> str:
    """Each strategy in use, with the reasons that lead to it if there are several."""
    arm, results = trial.arms[reference], trial.words.results
    if list(used) == ["mar"]:
        return (
            f"Missing {results} are missing at random: before a deviation and after it, {_MEANINGS['mar']}."
        )
    parts = [f"Missing {results} before a deviation are missing at random."]
    for name in used:
        reasons = sorted(set(deviations.reason[deviations.deviated & (deviations.strategy == name)]))
        why = f" ({listing(reasons, most=20)})" if len(used) > 1 else ""
        parts.append(f"After a deviation{why}, {_MEANINGS[name].format(arm=arm)}: {NAMES[name]}.")
    if set(used) <= {"mar", *NEED_REFERENCE}:
        parts.append(f"In {arm} itself, all are missing at random.")
    return " ".join(parts)
