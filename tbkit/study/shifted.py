"""The options of the imputers that draw from a model: how many imputations, and a delta."""

from abc import abstractmethod

from pydantic import Field

from tbkit.impute.delta import shift, shifted_cells
from tbkit.imputed import Imputed
from tbkit.study.analysis import ImputingAnalysis, Job
from tbkit.trial import per_arm


class ShiftedAnalysis(ImputingAnalysis):
    """Multiple imputation from a model, then an optional departure from it."""

    imputations: int = Field(50, ge=2, le=10_000)
    """How many completed copies of the trial are drawn."""
    delta: float | dict[str, float] = 0.0
    """Log odds ratio that a missing result is positive, against the model: one number, or one per arm."""
    delta_after_dropout: bool = False
    """Apply `delta` only to the missing results that no known result follows."""
    delta_reasons: tuple[str, ...] = ()
    """Apply `delta` only to results missing for these reasons: missed, contaminated, lost, no_sputum."""

    @abstractmethod
    def draw(self, job: Job) -> Imputed:
        """The imputations before any delta, with their `thresholds`."""

    def check(self, job: Job) -> None:
        super().check(job)
        per_arm(job.trial, self.delta, "delta")
        shifted_cells(job.trial, self.delta_after_dropout, self.delta_reasons)

    def impute(self, job: Job) -> Imputed:
        return shift(
            self.draw(job), self.delta, after_dropout=self.delta_after_dropout, reasons=self.delta_reasons
        )
