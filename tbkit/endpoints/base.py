"""What the endpoints share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from tbkit.core.errors import InputError, counted
from tbkit.core.events import Strategy
from tbkit.core.explain import in_python, validate
from tbkit.core.imputed import Imputed
from tbkit.core.options import Options
from tbkit.core.outcomes import Outcomes
from tbkit.core.stages import staged
from tbkit.core.trial import MISSING, NEGATIVE, POSITIVE, Dated, Trial

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Options)

PADDING = -4  # fills the end of a sequence that has fewer unscheduled results than the longest
_SOON = 1e-3  # how long after its visit an imputed call-back comes


class _Called(ModelMetaclass):
    """In Python an endpoint takes its required options by position too, and its errors speak of arguments."""

    def __call__(cls: Any, *values: Any, **options: Any) -> Any:
        required = [name for name, field in cls.model_fields.items() if field.is_required()]
        if len(values) > len(required) or set(required[: len(values)]) & set(options):
            names = [name for name in cls.model_fields if name != "type"]
            raise InputError(
                f"Give the options of `{cls.__name__}` once each, by name: {', '.join(names) or 'it has none'}."
            )
        options = dict(zip(required, values, strict=False)) | options
        try:
            return super().__call__(**options)
        except ValidationError:
            endpoint, problems = validate(cls, options)
        if endpoint is None:
            raise InputError(*(f"{cls.__name__}: {in_python(message)}" for _, message in problems))
        return endpoint


class Endpoint(Options, metaclass=_Called):
    """A rule that turns a patient's results into an outcome."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in {"derive", "describe", "undetermined"} & vars(cls).keys():
            setattr(cls, name, staged(vars(cls)[name]))

    def __hash__(self) -> int:  # an option may be a mapping
        return hash(self.model_dump_json())

    @abstractmethod
    def derive(self, imputed: Imputed) -> Outcomes:
        """Apply the rule to each imputation."""

    @abstractmethod
    def describe(self, trial: Trial) -> str:
        """The rule in plain words."""

    @abstractmethod
    def undetermined(self, trial: Trial) -> np.ndarray:
        """(patients,): true where some two ways of filling the gaps give different outcomes."""

    def decided(self, imputed: Imputed) -> np.ndarray:
        """(imputations, patients): the time from which no later result can make the outcome favourable.

        It is infinite for a patient who is still undecided at the end.
        """
        ends = imputed.ends
        return np.where(ends.strategy == Strategy.COMPOSITE, ends.time, np.inf)

    def check(self, trial: Trial) -> None:
        """Raise InputError if the rule does not fit this trial."""

    def reads(self, trial: Trial) -> np.ndarray:
        """(visits,): the scheduled results that the rule looks at."""
        return np.ones(len(trial.visits), bool)

    def read_at(self, trial: Trial) -> float:
        """The last visit that the rule looks at."""
        return float(trial.visits[self.reads(trial)][-1])


def as_seen(trial: Trial) -> Imputed:
    """The trial as a stack of one, with its gaps left open."""
    return Imputed(trial, trial.cultures[None], "observed", "")


def extremes(imputed: Imputed) -> tuple[Imputed, Imputed]:
    """The stack with every gap negative, and with every gap positive."""
    gaps = imputed.cultures == MISSING
    low, high = (np.where(gaps, np.int8(result), imputed.cultures) for result in (NEGATIVE, POSITIVE))
    return replace(imputed, cultures=low), replace(imputed, cultures=high)


def require_strategies(trial: Trial) -> None:
    """Refuse to read an outcome past events that nothing has dealt with."""
    if trial.ended is None and len(trial.events.patient):
        raise InputError(
            "This trial has clinical events, and no strategy has been carried out for them. Start from "
            "`study.job(name).trial`, or from `trial.with_strategies({...})`, and impute again."
        )


def by_visit(dated: Dated) -> tuple[Dated, Dated]:
    """The last sample of each visit, and the samples before those."""
    cell = dated.patient.astype(np.int64) * (dated.visit.max(initial=0) + 1) + dated.visit
    last = np.zeros(len(cell), bool)
    last[len(cell) - 1 - np.unique(cell[::-1], return_index=True)[1]] = True
    return dated.take(last), dated.take(~last)


def merging_warning(trial: Trial, changed: Callable[[], np.ndarray]) -> tuple[str, ...]:
    """Say so if `changed`, the patients whose outcome differs with each day's sample kept apart, has any."""
    if not len(by_visit(trial.dated)[1].patient) or not (count := int(changed().sum())):
        return ()
    return (
        "Samples of different days in one visit's window are merged, and any positive wins. Keeping them "
        f"apart would change the outcome of {counted(count, 'patient')}. `durable_cure` keeps them apart; "
        "so does a narrower `data.window_days`.",
    )


def sequences(imputed: Imputed, apart: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Scheduled, unscheduled and imputed call-back results in order of time.

    Returns results (steps, imputations, patients) and their times (steps, patients): the rules walk along
    the first axis. With `apart`, each dated sample of a visit is a step of its own, at that visit's time
    and in the order of the dates.
    """
    trial, extra = imputed.trial, imputed.trial.unscheduled
    results = np.moveaxis(imputed.cultures, 2, 0).copy()
    times = np.repeat(trial.visits[:, None], len(trial), axis=1)
    dates = times.copy()
    patient, time, date, result = extra.patient, extra.time, extra.time, extra.result
    if apart and len(trial.dated.patient):
        unchanged = (imputed.cultures == trial.cultures).all(axis=0)
        dated = trial.dated.take(unchanged[trial.dated.patient, trial.dated.visit])
        last, earlier = by_visit(dated)
        results[last.visit, :, last.patient], dates[last.visit, last.patient] = (
            last.result[:, None],
            last.time,
        )
        patient, time = np.append(patient, earlier.patient), np.append(time, trial.visits[earlier.visit])
        date, result = np.append(date, earlier.time), np.append(result, earlier.result)
    parts = [(results, times, dates)]
    if imputed.callbacks is not None:
        drawn = imputed.callbacks.reshape(*imputed.cultures.shape, -1)[
            ..., 0 if apart else imputed.callbacks_in_window :
        ]
        visit, sample = np.nonzero((drawn.max(axis=0) >= 0).any(axis=0))
        later = np.moveaxis(drawn[:, :, visit, sample], 2, 0)
        parts.append(
            (np.where(later >= 0, later, np.int8(PADDING)), times[visit] + _SOON, dates[visit] + _SOON)
        )
    if len(patient):
        order = np.argsort(patient, kind="stable")
        slot = np.empty_like(order)
        slot[order] = np.arange(len(order)) - np.searchsorted(patient[order], patient[order])
        more = np.full((slot.max() + 1, *results.shape[1:]), PADDING, np.int8)
        more_times, more_dates = np.full((2, len(more), len(trial)), np.inf)
        more[slot, :, patient], more_times[slot, patient] = result[:, None], time
        more_dates[slot, patient] = date
        parts.append((more, more_times, more_dates))
    if len(parts) == 1:
        return results, times
    results, times, dates = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(dates, axis=0, kind="stable")
    # All of a result's imputations move together, which is quickest as one row.
    rows = results.swapaxes(1, 2).reshape(-1, results.shape[1])
    results = rows.take(order * len(trial) + np.arange(len(trial)), axis=0).swapaxes(1, 2).copy()
    times = np.take_along_axis(times, order, axis=0)
    return results, np.minimum(times, trial.visits[-1])
