"""A node's `antenna_power` and `limits` in a scenario, in dBm or exactly in W."""

import math
from typing import Any

import numpy as np

from crpa_model.io.section import Section, between, list_of, table
from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.network import Node
from crpa_model.model.power_limits import AntennaPower, Limit, checked_antenna_power, checked_limits
from crpa_model.model.propagation import watts

EXACT_KEYS = ("antenna_power_w", "limits")

_rows = list_of(list_of(checks.finite))


def antenna_power_dbm(value: Any, what: str) -> float | tuple[float, ...]:
    """The check for one power in dBm, or for a list with one for each antenna."""
    return tuple(list_of(_dbm)(value, what)) if isinstance(value, list) else _dbm(value, what)


def in_watts(dbm: AntennaPower) -> AntennaPower:
    """Convert what `antenna_power_dbm` returns."""
    if dbm is None:
        return None
    return tuple(map(watts, dbm)) if isinstance(dbm, tuple) else watts(dbm)


def read_limits(value: Any, what: str) -> tuple[Limit, ...]:
    """The check for a list of tables, each with a matrix and `power_dbm` or `power_w`.

    A matrix is given by the rows of its `real` part, and perhaps of its `imag` part.
    """
    pairs = []
    for index, entry in enumerate(list_of(table)(value, what)):
        name = f"{what}[{index}]"
        for key in entry:
            checks.choice(key, ("real", "imag", "power_dbm", "power_w"), f"{name} key")
        if "real" not in entry or ("power_dbm" in entry) == ("power_w" in entry):
            raise InputError(f"{name} needs the rows of real, and one of power_dbm and power_w")
        parts = [_rows(entry[key], f"{name}.{key}") for key in ("real", "imag") if key in entry]
        if len({*map(len, parts), *(len(row) for rows in parts for row in rows)}) > 1:
            raise InputError(f"{name} must have square real and imag parts of one size")
        matrix = np.array(parts[0], complex)
        matrix.imag = parts[1] if "imag" in entry else 0.0
        if "power_w" in entry:
            pairs.append((matrix, checks.nonnegative(entry["power_w"], f"{name}.power_w")))
        else:
            pairs.append((matrix, watts(_dbm(entry["power_dbm"], f"{name}.power_dbm"))))
    return checked_limits(pairs, what)


def exact_limits(entry: Section) -> dict[str, Any]:
    """Return the arguments of `add_node` for the limits of a node in the [exact] table."""
    return {
        "antenna_power": entry.get("antenna_power_w", checked_antenna_power, None),
        "limits": entry.get("limits", read_limits, None),
    }


def pack_limits(node: Node) -> dict[str, Any]:
    """Return the keys that `exact_limits` reads, each None if the node has no such limit."""
    tables = [
        {"real": matrix.real.tolist(), "imag": matrix.imag.tolist(), "power_w": power}
        for matrix, power in node.limits
    ]
    return {"antenna_power_w": node.antenna_power, "limits": tables or None}


def _dbm(value: Any, what: str) -> float:
    """The check for a power in dBm, where −inf stands for none."""
    return value if value == -math.inf else between(-200, 200)(value, what)
