"""Checks on single arguments. Each returns the clean value or raises an `InputError`."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.errors import InputError

Floats: TypeAlias = NDArray[np.floating]
Ints: TypeAlias = NDArray[np.integer]
Complexes: TypeAlias = NDArray[np.inexact]

MAX_ANTENNAS = 1024
MAX_SUBCARRIERS = 8192
MAX_ENTRIES = 2**22  # subcarriers × antennas², which is the size of a covariance
MAX_SNR = 1e18  # beyond it, noise is lost in the rounding of the signal
MIN_SNR = 1e-60  # below it, a channel counts as zero, so that its powers do not underflow


def finite(value: Any, what: str) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}")
    return number


def nonnegative(value: Any, what: str) -> float:
    """A finite number that is zero or more."""
    number = finite(value, what)
    if number < 0:
        raise InputError(f"{what} must not be negative, but is {number:g}")
    return number


def positive(value: Any, what: str) -> float:
    """A finite number above zero."""
    number = finite(value, what)
    if number <= 0:
        raise InputError(f"{what} must be positive, but is {number:g}")
    return number


def whole(value: Any, what: str, least: int = 0) -> int:
    """An integer that is `least` or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(value: Any, known: Iterable[str], what: str) -> str:
    """One of the `known` names; the error lists them and suggests the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    near = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise InputError(f"unknown {what} {value!r}{hint}; known: {', '.join(names)}")


def several(values: Any) -> list[Any]:
    """A list of the values; a single one, such as a name, stands for a list of one."""
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def nonnegative_vector(values: Any, what: str) -> Floats:
    """A read-only vector of finite numbers that are zero or more."""
    try:
        entries = [nonnegative(value, f"{what}[{i}]") for i, value in enumerate(values)]
    except TypeError:
        raise InputError(f"{what} must be a sequence of numbers, not {values!r}") from None
    return frozen(entries)


def channel_matrix(values: Any, what: str) -> Complexes:
    """A read-only complex copy of a finite (rx, tx) matrix, or of one for each subcarrier."""
    try:
        matrix = np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a matrix with rows of equal length") from None
    if matrix.dtype.kind not in "iufc":
        raise InputError(f"{what} must hold numbers, not {matrix.dtype} entries")
    if matrix.ndim not in (2, 3) or matrix.size == 0:
        raise InputError(
            f"{what} must have shape (receive antennas, transmit antennas), or that after an axis "
            f"of subcarriers, not {matrix.shape}"
        )
    channel_size(matrix.shape, what)
    if not np.isfinite(matrix).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(matrix))[0]))
        raise InputError(f"{what} has a NaN or infinite entry at ({place})")
    return frozen(matrix, np.complex128)


def channel_size(shape: tuple[int, ...], what: str) -> None:
    """Refuse a channel that is too large, before any memory is spent on it."""
    subcarriers, antennas = math.prod(shape[:-2]), max(shape[-2:])
    if antennas > MAX_ANTENNAS:
        raise InputError(f"{what} has shape {shape}; the limit is {MAX_ANTENNAS} antennas")
    if subcarriers > MAX_SUBCARRIERS or subcarriers * antennas**2 > MAX_ENTRIES:
        raise InputError(
            f"{what} has shape {shape}; the limits are {MAX_SUBCARRIERS} subcarriers, which come "
            f"first, and {MAX_ENTRIES:,} for subcarriers × antennas². Keep fewer subcarriers"
        )


def band_of(shape: tuple[int, ...]) -> str:
    """Words for the subcarriers of a channel of this shape."""
    return f"{shape[0]} subcarriers" if len(shape) == 3 else "no axis of subcarriers"


def unit_channel(channel: Complexes, power_over_noise: float, what: str) -> Complexes:
    """The channel that gives the same SNR at unit power, and unit noise on each subcarrier."""
    subcarriers = math.prod(channel.shape[:-2])
    snr = float(np.vdot(channel, channel).real) * power_over_noise / subcarriers
    if not snr <= MAX_SNR:
        raise InputError(
            f"{what} has an SNR of {10 * math.log10(snr):.0f} dB, above the limit of 180 dB; "
            "check the units of its channel, power and noise"
        )
    return channel * (math.sqrt(power_over_noise * subcarriers) if snr >= MIN_SNR else 0.0)


def representable(size: Any) -> Any:
    """The size of a power of the rates, if floating point can work with it."""
    if not np.all((size > 1e-250) & (size < 1e250)):
        raise InputError(
            "a power of the rates in the utility or a constraint is beyond the range of floating "
            "point; lower its exponent (or alpha), divide the rates by a typical one, or use MaxMin"
        )
    return size


def frozen(values: Any, dtype: type = np.float64) -> NDArray[Any]:
    """A read-only copy, as an array."""
    array: NDArray[Any] = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array
