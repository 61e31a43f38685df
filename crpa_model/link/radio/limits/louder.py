"""Spending more power than a slot needs, within the limits and at no loss of rate."""

import numpy as np

from crpa_model.link.radio.limits.kernels import KERNELS
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.power_limits import RANK, UnitLimits
from crpa_model.model.slot import Radio


def loudest(scheme: Scheme, radio: Radio, level: float, covariances: Complexes) -> Complexes:
    """Return a slot's (K, [T,] n, n) covariances, raised until the radio's limits allow no more.

    The unit of power is the slot's `level`. The covariances are scaled up. Except under zero-
    forcing, the first link, which no other hears, then gets what is left in fixed directions. The
    shapes count K links, T subcarriers, m receive and n transmit antennas.
    """
    total = covariances.reshape(-1, *covariances.shape[-2:]).sum(axis=0)
    if not radio._limits:
        return covariances / total.trace().real
    limits, adds = radio._limits.at(level), not KERNELS[type(scheme)].nulls
    used = limits.used(total)
    louder, room = covariances / min(used.max(), 1.0), (1 - used / used.max()).clip(0)
    for direction, loads in zip(*_directions(limits), strict=True) if adds else ():
        power = (room[loads > 0] / loads[loads > 0]).min()
        louder[0] += power * np.outer(direction, direction.conj()) / radio.subcarriers
        room = (room - power * loads).clip(0)
    return louder


def sure_power(scheme: Scheme, radio: Radio) -> float:
    """Return a share of its total power that a radio can always spend, within its other limits.

    Any covariances can be raised to it by `loudest`. It is the most that the limits allow if they
    are all on single antennas, or if some direction has none.
    """
    if not (limits := radio._limits):
        return 1.0
    loads, adds = _directions(limits)[1][:, 1:], not KERNELS[type(scheme)].nulls
    if adds and not loads.any(axis=1).all():
        return 1.0
    if adds and max(limits.sizes[1:]) == 1 and (np.count_nonzero(loads, axis=0) <= 1).all():
        return min(float((1 / loads.max(axis=1)).sum()), 1.0)
    parts = np.split(limits.rows, np.cumsum(limits.sizes)[:-1])
    return float(1 / max(np.linalg.norm(rows, 2) for rows in parts) ** 2)


def _directions(limits: UnitLimits) -> tuple[Complexes, Floats]:
    """Return orthonormal transmit directions as rows, the least limited first, and their uses.

    The second array has tr(A·Σ) for each direction at unit power, and each limit's matrix A.
    """
    vectors = np.linalg.eigh(adjoint(limits.rows) @ limits.rows)[1]
    loads = (limits.members @ np.abs(limits.rows @ vectors) ** 2).T
    return (limits.basis @ vectors).T, loads * (loads > RANK**2 * loads.max(axis=0))
