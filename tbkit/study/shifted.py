"""The options of the imputers that draw from a model: how many imputations, a delta, and a tipping map."""

from abc import abstractmethod
from typing import Any, Literal

from pydantic import Field

from tbkit._options import Options
from tbkit.endpoints.conversion import ConversionEndpoint
from tbkit.errors import InputError
from tbkit.estimate.tipping import DELTAS, check_map, tipping_map
from tbkit.impute.delta import shift, shifted_cells
from tbkit.imputed import Imputed
from tbkit.results import Result
from tbkit.study.analysis import ImputingAnalysis, Job
from tbkit.trial import per_arm


class Tipping(Options):
    """A two-way tipping map."""

    deltas: tuple[float, ...] = Field(DELTAS, min_length=1, max_length=41)
    """The deltas on each axis. 0 is always added."""
    measure: (
        Literal["risk_difference", "risk_ratio", "odds_ratio", "hazard_ratio", "rmst_difference"] | None
    ) = None
    """The contrast that gives the verdict. The default is the risk difference, or the hazard ratio."""


def checked_tipping(tipping: bool | Tipping, delta: float | dict[str, float], job: Job) -> Tipping | None:
    """The map that an analysis asks for, with its measure filled in, or None. Refuses one that does not fit."""
    if tipping is False:
        return None
    if per_arm(job.trial, delta, "delta").any():
        raise InputError(
            "`tipping` maps departures from a delta of 0. Give `delta` to an analysis of its own."
        )
    wanted = Tipping() if tipping is True else tipping
    binary = not isinstance(job.endpoint, ConversionEndpoint)
    return wanted.model_copy(update={"measure": check_map(job.trial, wanted.deltas, wanted.measure, binary)})


class ShiftedAnalysis(ImputingAnalysis):
    """Multiple imputation from a model, then an optional departure from it."""

    imputations: int = Field(50, ge=2, le=10_000)
    """How many completed copies of the trial are drawn."""
    delta: float | dict[str, float] = 0.0
    """Log odds ratio that a missing result is positive, against the model: one number, or one per arm."""
    delta_after_dropout: bool = False
    """Apply `delta` and `tipping` only to the missing results that no known result follows."""
    delta_reasons: tuple[str, ...] = ()
    """Apply `delta` and `tipping` only to these reasons: missed, contaminated, lost, no_sputum."""
    tipping: bool | Tipping = False
    """Repeat the analysis over a grid of deltas for both arms, and find where its verdict changes."""

    @abstractmethod
    def draw(self, job: Job) -> Imputed:
        """The imputations before any delta, with their `thresholds`."""

    def check(self, job: Job) -> None:
        super().check(job)
        per_arm(job.trial, self.delta, "delta")
        shifted_cells(job.trial, self.delta_after_dropout, self.delta_reasons)
        checked_tipping(self.tipping, self.delta, job)

    def impute(self, job: Job) -> Imputed:
        return shift(
            self.draw(job), self.delta, after_dropout=self.delta_after_dropout, reasons=self.delta_reasons
        )

    def estimate(self, job: Job, imputed: Imputed) -> Result:
        tipping = checked_tipping(self.tipping, self.delta, job)
        if tipping is None:
            return super().estimate(job, imputed)
        options: dict[str, Any] = {"margin": job.margin, "interval": self.interval, "link": self.link}
        return tipping_map(
            imputed,
            job.endpoint,
            deltas=tipping.deltas,
            measure=tipping.measure,
            after_dropout=self.delta_after_dropout,
            reasons=self.delta_reasons,
            adjust=self.adjust,
            confidence=job.confidence,
            **({"ties": self.ties} if isinstance(job.endpoint, ConversionEndpoint) else options),
        )
