"""A trial's hidden Markov model, fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from tbkit.core.design import Design
from tbkit.core.errors import InputError
from tbkit.core.progress import progress
from tbkit.core.trial import Trial
from tbkit.methods.hidden_markov.shape import POWERS, TIME_MODELS, WITH_KNOTS, Shape, TimeModel, make_shape
from tbkit.numerics.two_state import Chain
from tbkit.numerics.two_state_fit import Fit, maximise
from tbkit.numerics.two_state_likelihood import Likelihood

Accuracy = tuple[float | None, float | None]  # specificity and sensitivity; None is estimated
_ON_BOUNDARY = 10.0  # as log odds


@dataclass(frozen=True)
class Model:
    """`cells` is (arms, intervals, terms): the design of a patient with the mean covariates, which come last."""

    trial: Trial
    shape: Shape
    covariates: Design
    cells: np.ndarray
    likelihood: Likelihood
    fit: Fit
    powers_chosen: bool = False

    def chain(self) -> Chain:
        """Every patient's chain at the estimate, with the results that were seen."""
        return self.likelihood.chain(self.fit.theta, self.trial.cultures)


def directions(trial: Trial) -> tuple[str, str]:
    """The names of leaving state 0 and state 1."""
    words = trial.words
    return f"{words.negative} to {words.positive}", f"{words.positive} to {words.negative}"


def check_accuracy(specificity: float | None, sensitivity: float | None) -> Accuracy:
    """Refuse a fixed value under which the states could swap."""
    for name, value in (("specificity", specificity), ("sensitivity", sensitivity)):
        if value is not None and not 0.5 < value <= 1:
            raise InputError(f"`{name}` must be above 0.5 and at most 1. Leave it out to estimate it.")
    return specificity, sensitivity


def _specify(
    trial: Trial, shape: Shape, covariates: Design, accuracy: Accuracy, like: Likelihood | None
) -> tuple[np.ndarray, Likelihood]:
    """`like` is the likelihood of another shape, if there is one yet."""
    by_time = np.column_stack([np.ones(len(trial.visits) - 1), shape.basis(trial.visits)])
    varying = by_time if shape.interaction else by_time[:, :1]
    blank = np.zeros((len(by_time), len(covariates.terms)))
    cells = np.array(
        [np.hstack([by_time, np.kron(arm[1:], varying), blank]) for arm in np.eye(len(trial.arms))]
    )
    patients = np.column_stack([trial.arm, covariates.values])
    group = like.group if like else np.unique(patients, axis=0, return_inverse=True)[1].ravel()
    groups = patients[np.unique(group, return_index=True)[1]]
    design = cells[groups[:, 0].astype(int)]
    design[:, :, cells.shape[-1] - blank.shape[1] :] = groups[:, None, 1:]
    if like:
        return cells, like.under(design)
    return cells, Likelihood(trial.cultures, design, group, np.diff(trial.visits), accuracy)


def fit_model(
    trial: Trial, shape: Shape, covariates: Design, accuracy: Accuracy, rival_of: Model | None = None
) -> Model:
    """Maximise the likelihood; for a fractional polynomial without powers, also over every pair of powers.

    A rival of another model learns from it, and nobody asks how many of its starts reached the summit.
    """
    all_positive = rival_of is not None and rival_of.fit.theta[2 * rival_of.likelihood.terms] > _ON_BOUNDARY
    fitted = partial(maximise, all_positive=all_positive)
    likelihood = rival_of.likelihood if rival_of else None
    choose = shape.time == "fractional_polynomial" and not shape.powers
    if choose:
        pairs = [replace(shape, powers=pair) for pair in combinations_with_replacement(POWERS, 2)]
        heights = np.full(len(pairs), -np.inf)
        # In strides, so that a good pair is met early and the poor ones can be given up.
        for index in progress(np.argsort(np.arange(len(pairs)) % 10, kind="stable"), "Powers of time"):
            likelihood = _specify(trial, pairs[index], covariates, accuracy, likelihood)[1]
            heights[index] = fitted(likelihood, starts=1, to_beat=heights.max()).log_likelihood
        shape = pairs[np.argmax(heights > heights.max() - 1e-3)]  # rounding error must not break a tie
    cells, likelihood = _specify(trial, shape, covariates, accuracy, likelihood)
    fit = fitted(likelihood, to_beat=-np.inf if rival_of else None)
    return Model(trial, shape, covariates, cells, likelihood, fit, choose)


def _rival(model: Model, time: TimeModel, interaction: bool, powers: Sequence[float]) -> Model:
    if (time, interaction) == (model.shape.time, model.shape.interaction):
        return model
    knots = model.shape.knots if time in WITH_KNOTS else ()
    shape = make_shape(model.trial, time, knots, powers, interaction)
    return fit_model(model.trial, shape, model.covariates, model.likelihood.accuracy, rival_of=model)


def compare_time_models(model: Model) -> pd.DataFrame:
    """Every time model, without and with the interaction, by -2 log-likelihood and AIC."""
    rows = []
    for time in progress(TIME_MODELS, "Time models"):
        # The search for powers is made once, and serves with and without the interaction.
        powers = model.shape.powers if time == model.shape.time else ()
        chosen = model.powers_chosen and time == model.shape.time
        for interaction in (False, True)[: 1 + (time != "constant" and len(model.trial.arms) > 1)]:
            row = {"time": time, "model": Shape(time).describe(), "interaction": interaction, "used": False}
            try:
                rival = _rival(model, time, interaction, powers)
            except InputError:
                rows.append(row | {"note": "the visits and knots cannot carry this model"})
                continue
            powers, chosen = rival.shape.powers, chosen or rival.powers_chosen
            size = rival.likelihood.size + 2 * chosen
            row |= {"model": rival.shape.describe(), "used": rival is model, "parameters": size}
            if rival.fit.converged:
                deviance = -2 * rival.fit.log_likelihood
                rows.append(row | {"minus2loglik": deviance, "aic": deviance + 2 * size, "note": ""})
            else:
                rows.append(row | {"note": "did not converge"})
    columns = ["time", "model", "interaction", "used", "parameters", "minus2loglik", "aic", "note"]
    return pd.DataFrame(rows, columns=columns)
