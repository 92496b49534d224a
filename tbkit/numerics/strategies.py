"""Reference-based strategies: each builds a deviating patient's distribution from those of two arms.

The formulas are those of Carpenter, Roger and Kenward (2013), as in Rehal (2018), appendix L. `start` is the
position of the first visit after deviation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tbkit.numerics.normal_draws import Joint, conditionals, draw_tail, settle, tail_of


def missing_at_random(own: Joint, reference: Joint, start: int) -> Joint:
    return own


def copy_reference(own: Joint, reference: Joint, start: int) -> Joint:
    return reference


def jump_to_reference(own: Joint, reference: Joint, start: int) -> Joint:
    """The own arm's distribution before `start`; from there, the reference's mean and its regression on the past."""
    before, after = slice(start), slice(start, None)
    root = reference.root.copy()
    root[:, before] = own.root[:, before]
    root[:, after, before] = (
        reference.root[:, after, before]
        @ np.linalg.inv(reference.root[:, before, before])
        @ own.root[:, before, before]
    )
    return Joint(np.concatenate([own.mean[:, before], reference.mean[:, after]], axis=1), root)


def copy_increments(own: Joint, reference: Joint, start: int) -> Joint:
    """As `jump_to_reference`, but the last difference between the arms' means remains."""
    joint = jump_to_reference(own, reference, start)
    if start:
        joint.mean[:, start:] += (own.mean - reference.mean)[:, start - 1, None]
    return joint


def last_mean_carried_forward(own: Joint, reference: Joint, start: int) -> Joint:
    """The own arm's mean stays where it was before `start`, which must be 1 or more."""
    return Joint(own.mean[:, np.minimum(np.arange(own.mean.shape[1]), start - 1)], own.root)


STRATEGIES: Mapping[str, Callable[[Joint, Joint, int], Joint]] = {
    "mar": missing_at_random,
    "j2r": jump_to_reference,
    "cir": copy_increments,
    "cr": copy_reference,
    "lmcf": last_mean_carried_forward,
}


@dataclass(frozen=True)
class Completed:
    """`values`, with the mean and standard deviation that each unseen one was drawn with."""

    values: np.ndarray
    centre: np.ndarray
    spread: np.ndarray


def complete(
    fitted: np.ndarray,
    results: np.ndarray,
    start: np.ndarray,
    strategy: np.ndarray,
    own: Joint,
    reference: Joint,
    random: np.random.Generator,
    *,
    latent: bool,
) -> Completed:
    """Complete one arm: gaps before deviation under MAR, then what follows under each patient's strategy.

    `fitted` is `Posterior.values`, from the results before deviation. `results` (visits, patients) may also
    hold later ones, which the draws are then given. `start` and `strategy` are (patients,). The random numbers
    of a patient under "mar" do not depend on the strategies of the others.
    """
    seen, after = ~np.isnan(results), np.arange(len(results))[:, None] >= start
    values = fitted.astype(float)
    noise = random.standard_normal(values.shape)
    values = np.where(seen & (after | (not latent)), results - 0.5 * latent, values)
    returned = (seen & after).any(axis=0)
    if returned.any():
        values[:, :, returned] = settle(
            values[:, :, returned], seen[:, returned], own.of(returned), random, latent=latent
        )
    values = draw_tail(values, tail_of(seen), own, noise)
    centre, spread = conditionals(values, tail_of(seen), own)

    # Copying the reference does not depend on when the patient deviated, so those patients go together.
    when = np.where(strategy == "cr", 0, start)
    for name, position in sorted(set(zip(strategy[strategy != "mar"], when[strategy != "mar"], strict=True))):
        who = np.flatnonzero((strategy == name) & (when == position))
        joint = STRATEGIES[name](own.of(who), reference.of(who), position)
        held = (seen | ~after)[:, who]
        drawn = values[:, :, who]
        # Latent values came from the own arm's model. Under "cr" only their signs are the patient's.
        if (again := returned[who] | (latent and name == "cr")).any():
            drawn[:, :, again] = settle(
                drawn[:, :, again], held[:, again], joint.of(again), random, latent=latent
            )
        drawn = draw_tail(drawn, tail_of(held), joint, noise[:, :, who])
        for whole, part in zip(
            (values, centre, spread), (drawn, *conditionals(drawn, tail_of(held), joint)), strict=True
        ):
            whole[:, :, who] = np.where(held, whole[:, :, who], part)
    return Completed(values, centre, spread)
