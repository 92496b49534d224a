"""Each arm's fitted model, and the draws of missing results that it gives under any strategies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbkit.core.design import Design, covariate_design
from tbkit.core.errors import AnalysisError, InputError, listing
from tbkit.core.streams import stream
from tbkit.core.trial import MISSING, Trial
from tbkit.methods.imputing.delta import EXTREME
from tbkit.methods.imputing.unattended import neighbour_thresholds, thin_visits, unattended_visits
from tbkit.numerics.normal_posterior import Posterior, draw_posteriors
from tbkit.numerics.rounding import adaptive_cut, coin_thresholds, cut_thresholds
from tbkit.numerics.strategies import Completed, complete

_BLOCK = 50  # imputations that are completed together


@dataclass(frozen=True)
class Sampling:
    """How the draws are made. The model is the latent one if there is no `rounding`."""

    rounding: str | None
    imputations: int
    seed: int
    burn_in: int
    thin: int

    @property
    def latent(self) -> bool:
        return self.rounding is None


def first_predictors(visits: np.ndarray, windows: Mapping[str, tuple[float, float]]) -> np.ndarray:
    """For each visit, the position of the earliest that predicts it: the last one before its window.

    A visit outside every window is a window of its own. Without windows, all earlier visits predict.

    >>> first_predictors(np.arange(6), {"early": (0, 2), "late": (3, 4)}).tolist()
    [0, 0, 0, 2, 2, 4]
    """
    if not windows:
        return np.zeros(len(visits), int)
    inside = np.array([(first <= visits) & (visits <= last) for first, last in windows.values()])
    if (shared := inside.sum(axis=0) > 1).any():
        raise InputError(
            f"To impute by windows, no visit may be in two of them: {listing(f'{time:g}' for time in visits[shared])}."
        )
    opening = np.where(
        inside.any(axis=0), inside.argmax(axis=1)[inside.argmax(axis=0)], np.arange(len(visits))
    )
    return np.maximum(opening - 1, 0)


@dataclass(frozen=True, eq=False)
class ArmModels:
    """The models of one trial. `deviation` (patients,) is the position of the first visit affected.

    A visit that nobody attended is left out of them, so `start` and the fits count only `attended` visits.
    """

    trial: Trial
    deviation: np.ndarray
    reference: int
    covariates: tuple[str, ...]
    windows: Mapping[str, tuple[float, float]]
    sampling: Sampling

    @cached_property
    def attended(self) -> np.ndarray:
        return np.flatnonzero((self.trial.cultures >= 0).any(axis=0))

    @cached_property
    def start(self) -> np.ndarray:
        return np.searchsorted(self.attended, self.deviation)

    @cached_property
    def results(self) -> np.ndarray:
        """(visits, patients) with NaN for unseen."""
        cultures = self.trial.cultures[:, self.attended].T
        return np.where(cultures >= 0, cultures, np.nan)

    @cached_property
    def before(self) -> np.ndarray:
        """The `results` that come before deviation."""
        return np.where(np.arange(len(self.attended))[:, None] < self.start, self.results, np.nan)

    @cached_property
    def terms(self) -> Design:
        return covariate_design(self.trial, self.covariates)

    @cached_property
    def design(self) -> np.ndarray:
        return np.vstack([np.ones(len(self.trial)), self.terms.values.T])

    @cached_property
    def thin(self) -> np.ndarray:
        return thin_visits(self.trial.cultures)[self.attended]

    @cached_property
    def first(self) -> np.ndarray:
        """The `first_predictors`, reaching back past any visit that few attended."""
        usual = np.maximum.accumulate(np.arange(len(self.attended)) * ~self.thin)
        return usual[first_predictors(self.trial.visits[self.attended], self.windows)]

    @cached_property
    def fits(self) -> list[Posterior]:
        how, trial = self.sampling, self.trial
        members = {arm: trial.arm == index for index, arm in enumerate(trial.arms)}
        return draw_posteriors(
            [
                (self.before[:, own], self.design[:, own], stream(how.seed, "posterior", arm))
                for arm, own in members.items()
            ],
            latent=how.latent,
            draws=how.imputations,
            burn_in=how.burn_in,
            thin=how.thin,
            first=self.first,
        )

    def thresholds(self, strategies: np.ndarray) -> np.ndarray:
        """`Imputed.thresholds` under each patient's strategy. The random numbers are the same for all."""
        trial, how = self.trial, self.sampling
        thresholds = np.zeros((how.imputations, *trial.cultures.shape), np.float32)
        if not trial.missing.any():
            return thresholds
        self._require_results(strategies)
        for index in range(len(trial.arms)):
            rows = np.flatnonzero(trial.arm == index)
            if (key := (index, *strategies[rows])) not in self._drawn:
                self._drawn[key] = self._draw(index, rows, strategies[rows])
            patients, visits = np.nonzero(trial.missing[rows][:, self.attended])
            thresholds[:, rows[patients], self.attended[visits]] = self._drawn[key]
        for visit in unattended_visits(trial):
            filled = np.where(trial.missing, thresholds < 0, trial.cultures)
            thresholds[:, :, visit] = neighbour_thresholds(trial, filled, visit, how.seed)
        return thresholds

    @cached_property
    def _drawn(self) -> dict[tuple[object, ...], np.ndarray]:
        """By arm and strategies. Most strategies leave the reference arm as it is."""
        return {}

    def _draw(self, index: int, rows: np.ndarray, strategies: np.ndarray) -> np.ndarray:
        """(imputations, missing results): one arm's thresholds."""
        arm, how, found = self.trial.arms[index], self.sampling, []
        cultures = self.trial.cultures[rows][:, self.attended]
        for first in range(0, how.imputations, _BLOCK):
            block = slice(first, first + _BLOCK)
            drawn = complete(
                self.fits[index].values[block],
                self.results[:, rows],
                self.start[rows],
                strategies,
                self.fits[index].joint(self.design[:, rows], block),
                self.fits[self.reference].joint(self.design[:, rows], block),
                stream(how.seed, "results", arm, first),
                latent=how.latent,
            )
            found.append(_round(drawn, cultures, how.rounding, stream(how.seed, "coins", arm, first)))
        return np.clip(np.concatenate(found), -EXTREME, EXTREME).astype(np.float32)

    def _require_results(self, strategies: np.ndarray) -> None:
        """Refuse to impute from a part of a model that no result has informed."""
        trial = self.trial
        if not len(self.attended):
            raise AnalysisError("Nobody has a result to impute from.")
        missing = trial.missing[:, self.attended]
        late = missing & (np.arange(len(self.attended)) >= self.start[:, None])
        borrowed = late & np.isin(strategies, ("j2r", "cir", "cr"))[:, None]
        for index, arm in enumerate(trial.arms):
            needed = (missing & ~borrowed)[trial.arm == index].any(axis=0)
            needed |= borrowed.any(axis=0) & (index == self.reference)
            if (empty := needed & np.isnan(self.before[:, trial.arm == index]).all(axis=1)).any():
                times = listing(f"{time:g}" for time in trial.visits[self.attended][empty])
                raise AnalysisError(
                    f"Nobody in arm '{arm}' has a result before deviation at {trial.time_unit} {times}, so its "
                    "model can say nothing there. Leave that visit out of `visits`, or use `twofold`."
                )


def _round(
    drawn: Completed, cultures: np.ndarray, rounding: str | None, coins: np.random.Generator
) -> np.ndarray:
    """(draws, missing results): the thresholds of one arm's `cultures` (patients, visits)."""
    patients, visits = np.nonzero(cultures == MISSING)
    values, centre, spread = (
        part[:, visits, patients] for part in (drawn.values, drawn.centre, drawn.spread)
    )
    if rounding == "coin_flip":
        return coin_thresholds(values, centre, spread, coins)
    if rounding != "adaptive":
        return cut_thresholds(values, centre, spread, 0.0 if rounding is None else 0.5)
    due = (cultures >= MISSING).T
    count = np.maximum(due.sum(axis=1), 1)
    cut = adaptive_cut((drawn.values * due).sum(axis=2) / count, count)
    return cut_thresholds(values, centre, spread, cut[:, visits])
