"""What the endpoints share."""

from abc import abstractmethod

import numpy as np

from tbkit._options import Options
from tbkit.imputed import Imputed
from tbkit.outcomes import Outcomes
from tbkit.trial import Trial

PADDING = -4  # fills the end of a sequence that has fewer unscheduled results than the longest


class Endpoint(Options):
    """A rule that turns a patient's results into an outcome."""

    @abstractmethod
    def derive(self, imputed: Imputed) -> Outcomes:
        """Apply the rule to each imputation."""

    @abstractmethod
    def describe(self, trial: Trial) -> str:
        """The rule in plain words."""

    @abstractmethod
    def undetermined(self, trial: Trial) -> np.ndarray:
        """(patients,): true where some two ways of filling the gaps give different outcomes."""

    def check(self, trial: Trial) -> None:
        """Raise InputError if the rule does not fit this trial."""

    def reads(self, trial: Trial) -> np.ndarray:
        """(visits,): the scheduled results that the rule looks at."""
        return np.ones(len(trial.visits), bool)


def sequences(trial: Trial, cultures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scheduled and unscheduled results in order of time.

    Takes (imputations, patients, visits). Returns results (steps, imputations, patients) and their
    times (steps, patients): the rules walk along the first axis.
    """
    extra = trial.unscheduled
    times = np.broadcast_to(trial.visits, trial.cultures.shape)
    if len(extra.patient):
        slot = np.arange(len(extra.patient)) - np.searchsorted(extra.patient, extra.patient)
        more_times = np.full((len(trial), slot.max() + 1), np.inf)
        more = np.full(more_times.shape, PADDING, np.int8)
        more_times[extra.patient, slot], more[extra.patient, slot] = extra.time, extra.result
        times = np.hstack([times, more_times])
        order = np.argsort(times, axis=1, kind="stable")
        times = np.minimum(np.take_along_axis(times, order, axis=1), trial.visits[-1])
        cultures = np.concatenate([cultures, np.broadcast_to(more, (len(cultures), *more.shape))], axis=2)
        cultures = np.take_along_axis(cultures, order[None], axis=2)
    return np.ascontiguousarray(np.moveaxis(cultures, 2, 0)), times.T
