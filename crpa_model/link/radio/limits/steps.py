"""Quasi-Newton steps for the multipliers of J limits, in P problems at once."""

import numpy as np

from crpa_model.model.checks import Floats

RIDGE = 1e-10  # the total may be the sum of the antennas' limits, which makes a Hessian singular
DAMPING = 0.1  # the least share of the curvature along a step that one update keeps
BLOCK_PIVOTS = 5  # after so many, pivots are single, which cannot cycle (Murty's rule)


def first_hessian(products: Floats, used: Floats, traces: Floats) -> Floats:
    """Return a (P, J, J) model of the dual function's Hessian, for multipliers that sum to 1.

    `products` has Re tr(Aᵢ·M⁻¹·Aⱼ·Σ), `used` tr(Aⱼ·Σ), and `traces` tr(Aⱼ·M⁻¹). If the beams follow
    M⁻¹, the Hessian is twice the first. It is scaled so that Newton's step for a limit on one
    antenna is λ ← λ·√used, which is right even from afar. The shape counts P problems with J limits
    Aᵢ each; M is their weighted sum, and Σ the covariance.
    """
    used = used.clip(1e-100)
    scales = np.sqrt((1 + np.sqrt(used)) / used)
    hessian = products * scales[:, :, None] * scales[:, None]
    diagonal = np.einsum("pjj->pj", hessian)
    diagonal += RIDGE * (diagonal + traces) + 1e-100
    return hessian


def updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Return the BFGS update for a `step` and the `change` in the gradient, with Powell's damping.

    A step of zero changes nothing.
    """
    image = np.einsum("pij,pj->pi", hessian, step)
    modelled, seen = (image * step).sum(axis=1), (change * step).sum(axis=1)
    with np.errstate(all="ignore"):
        share = np.where(
            seen < DAMPING * modelled, (1 - DAMPING) * modelled / (modelled - seen), 1.0
        )[:, None]
        change = share * change + (1 - share) * image
        gained = change / np.sqrt((change * step).sum(axis=1, keepdims=True))
        lost = image / np.sqrt(modelled)[:, None]
        update = gained[:, :, None] * gained[:, None] - lost[:, :, None] * lost[:, None]
    return hessian + np.where(np.isfinite(update).all(axis=(1, 2), keepdims=True), update, 0.0)


def bounded_step(hessian: Floats, gradient: Floats, lower: Floats) -> Floats:
    """Return the d ≥ `lower` that minimises gradient·d + ½ dᵀ·hessian·d, by principal pivoting."""
    scales, count = np.sqrt(np.abs(np.einsum("pjj->pj", hessian))).clip(1e-100), lower.shape[1]
    identity = np.eye(count)
    hessian = hessian / scales[:, :, None] / scales[:, None] + 1e-14 * identity
    gradient, lower = gradient / scales, lower * scales
    free, step, todo = gradient < -lower, lower.copy(), np.arange(len(lower))
    for pivot in range(BLOCK_PIVOTS + 4 * count):
        matrix, own = np.where(free[todo, :, None], hessian[todo], identity), free[todo]
        found = np.linalg.solve(matrix, np.where(own, -gradient[todo], lower[todo])[..., None])
        step[todo], slopes = found[..., 0], (hessian[todo] @ found)[..., 0] + gradient[todo]
        wrong = np.where(own, step[todo] < lower[todo], slopes < 0)
        if pivot >= BLOCK_PIVOTS:
            wrong &= wrong.cumsum(axis=1) == 1
        free[todo] ^= wrong
        if not len(todo := todo[wrong.any(axis=1)]):
            break
    return np.maximum(step, lower) / scales
