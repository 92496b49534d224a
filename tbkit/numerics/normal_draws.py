"""Draws from a multivariate normal over visits, given what is known of each patient.

Values are (draws, visits, patients). A `held` cell keeps its value or, in a latent model, only its sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

_NEAR_ZERO = 0.5  # in standard deviations: nearer than this, too many proposals would have the wrong sign


@dataclass(frozen=True)
class Joint:
    """`mean` (draws, visits, patients) and the covariance's lower Cholesky factor (draws, visits, visits)."""

    mean: np.ndarray
    root: np.ndarray

    @cached_property
    def inverse(self) -> np.ndarray:
        """Of `root`."""
        return np.linalg.inv(self.root)

    def of(self, patients: np.ndarray | slice) -> "Joint":
        part = Joint(self.mean[:, :, patients], self.root)
        vars(part)["inverse"] = self.inverse
        return part


def draw_tail(values: np.ndarray, tail: np.ndarray, joint: Joint, noise: np.ndarray) -> np.ndarray:
    """Replace `tail` (visits, patients), a run of each patient's last visits, given the visits before it."""
    innovations = joint.inverse @ (values - joint.mean)
    return np.where(tail, joint.mean + joint.root @ np.where(tail, noise, innovations), values)


def conditionals(values: np.ndarray, tail: np.ndarray, joint: Joint) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean and standard deviation given the patient's other cells outside `tail`."""
    inverse = joint.inverse
    innovations = np.where(tail, 0, inverse @ (values - joint.mean))
    precision = np.where(tail, 1, (inverse**2).swapaxes(1, 2) @ ~tail)
    inside = values - inverse.swapaxes(1, 2) @ innovations / precision
    centre = np.where(tail, joint.mean + joint.root @ innovations, inside)
    return centre, np.sqrt(np.where(tail, joint.root**2 @ tail, 1 / precision))


def gibbs_sweep(
    values: np.ndarray,
    held: np.ndarray,
    reach: np.ndarray,
    joint: Joint,
    random: np.random.Generator,
    *,
    latent: bool,
    relax: float = 0.0,
) -> None:
    """Update each visit in place given the others, for the first `reach[visit]` patients.

    A negative `relax` throws a value to the far side of its conditional mean (Adler 1981), which leaves the
    distribution as it is and shortens the chain's memory. A held latent value refuses a change of sign.
    """
    precision = joint.inverse.swapaxes(1, 2) @ joint.inverse
    residuals = values - joint.mean
    owns = np.diagonal(precision, axis1=1, axis2=2).T[:, :, None].copy()
    spreads = owns**-0.5
    widths = np.sqrt(1 - relax**2) * spreads
    for visit, count in enumerate(reach):
        old, fixed = values[:, visit, :count].copy(), held[visit, :count]
        step = (precision[:, visit, None] @ residuals[:, :, :count])[:, 0]
        step /= owns[visit]
        centre, new = old - step, random.standard_normal(old.shape)
        step *= relax
        step += centre
        new *= widths[visit]
        new += step
        if latent:
            np.putmask(new, fixed & (new * old <= 0), old)
            scale = np.copysign(spreads[visit], old)
            centre /= scale
            near = (fixed & (centre < _NEAR_ZERO)).ravel().nonzero()[0]
            room = np.maximum(centre.take(near), -30)
            inside = room - ndtri((1 - random.random(len(near))) * ndtr(room))
            new.put(near, scale.take(near) * np.maximum(inside, 1e-9))
        else:
            np.copyto(new, old, where=fixed)
        values[:, visit, :count] = new
        residuals[:, visit, :count] += np.subtract(new, old, out=new)


def tail_of(held: np.ndarray) -> np.ndarray:
    """(visits, patients): the cells that no held cell follows."""
    return ~np.logical_or.accumulate(held[::-1])[::-1]


def settle(
    values: np.ndarray, held: np.ndarray, joint: Joint, random: np.random.Generator, *, latent: bool
) -> np.ndarray:
    """Run the sampler from `values` until they are a draw from `joint`, given the `held` cells."""
    tail, everyone = tail_of(held), np.full(len(held), held.shape[1])
    for _ in range(40):
        values = draw_tail(values, tail, joint, random.standard_normal(values.shape))
        gibbs_sweep(values, held, everyone, joint, random, latent=latent, relax=-0.5)
    return values
