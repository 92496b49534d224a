"""Chained equations, as a study file gives them."""

from pydantic import Field

from tbkit.core.imputed import Imputed
from tbkit.methods.analysis import Job
from tbkit.methods.chained import imputer
from tbkit.methods.tipping.options import ShiftedAnalysis

_PASSED = {"imputations", "sweeps", "by_arm", "before", "after", "within", "ordinal", "same_visit_smear"}


class FcsAnalysis(ShiftedAnalysis):
    """Multiple imputation by fully conditional specification."""

    sweeps: int = Field(20, ge=1, le=10_000)
    """Passes over the visits in each imputation."""
    by_arm: bool = True
    """Fit the models within each arm. If false, arm is a predictor."""
    before: int | None = Field(None, ge=0)
    """How many earlier visits predict a visit. The default is all."""
    after: int | None = Field(None, ge=0)
    """How many later visits predict a visit. The default is all."""
    ordinal: bool = False
    """Impute the grades (negative, 1+, 2+, 3+), then reduce them to positive or negative."""
    same_visit_smear: bool = True
    """Whether a visit's smear predicts its own culture. Malatesta's model has false, `before: 1` and `after: 0`."""

    def check(self, job: Job) -> None:
        super().check(job)
        imputer.check_ordinal(job.trial, self.ordinal)

    def draw(self, job: Job) -> Imputed:
        options = self.model_dump(include=_PASSED) | {"seed": job.seed, "covariates": self.model_covariates}
        drawn, key = {} if job.drawn is None else job.drawn, repr((self.method, options))
        if key not in drawn:
            drawn[key] = getattr(imputer, self.method)(job.trial, **options)
        return drawn[key]


class TwofoldAnalysis(FcsAnalysis):
    """Multiple imputation by two-fold fully conditional specification."""

    before: int = Field(1, ge=0)
    """How many earlier visits predict a visit."""
    after: int = Field(1, ge=0)
    """How many later visits predict a visit."""
    within: int = Field(3, ge=1, le=100)
    """How often a visit's culture and smear are drawn in turn before the sweep moves on."""
