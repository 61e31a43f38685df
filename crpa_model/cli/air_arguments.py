"""The flags that make a problem's nodes share the air."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any

from crpa_model.model.errors import InputError

if TYPE_CHECKING:
    from crpa_model.io.section import Section

SWITCHES = ("half_duplex", "one_sender", "two_way")


def add_air(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `with_air` reads."""
    air = parser.add_argument_group("shared air (any of these implies half duplex)")
    air.add_argument(
        "--half-duplex",
        action=argparse.BooleanOptionalAction,
        help="whether a node is deaf while it sends",
    )
    air.add_argument(
        "--one-sender",
        action=argparse.BooleanOptionalAction,
        help="whether a node hears only one sender at a time",
    )
    air.add_argument(
        "--two-way",
        action=argparse.BooleanOptionalAction,
        help="whether both ends of a link disturb and are disturbed, as in 802.11",
    )
    air.add_argument(
        "--interference",
        metavar="WHO",
        help="summed, neighbours, none, a range such as 300m, or a level over noise such as 3dB",
    )
    air.add_argument(
        "--levels",
        metavar="SHARES",
        help="for summed interference, the shares of its power that a sender may use, as 1,0.25",
    )
    air.add_argument(
        "--channels",
        type=int,
        metavar="N",
        help="hand out N channels by a heuristic; by default, neighbours then interfere",
    )


def asks_for_air(args: argparse.Namespace) -> bool:
    """Whether any of the flags was given."""
    flags = (*SWITCHES, "interference", "levels", "channels")
    return any(getattr(args, flag) is not None for flag in flags)


def with_air(document: Section, args: argparse.Namespace) -> Section:
    """The scenario with the flags in its [air] table."""
    from crpa_model.io.scenario.air import KINDS

    air = dict(document.section("air").values)
    air |= {key: getattr(args, key) for key in SWITCHES if getattr(args, key) is not None}
    if args.interference is not None:
        replaced = KINDS if args.interference == "summed" else (*KINDS, "gains", "levels")
        air = {k: v for k, v in air.items() if k not in replaced} | _kind(args.interference)
    if args.levels is not None:
        try:
            air["levels"] = [float(level) for level in args.levels.split(",")]
        except ValueError:
            raise InputError(f"--levels {args.levels}: give numbers, such as 1,0.25") from None
    if args.channels is not None:
        air["channels"] = args.channels
        if "nodes" in document:  # their own channels give way
            nodes = [
                {k: v for k, v in n.values.items() if k != "channel"}
                for n in document.sections("nodes")
            ]
            document = document.with_values({"nodes": nodes})
    return document.with_values({"air": air})


def _kind(text: str) -> dict[str, Any]:
    if text in ("summed", "neighbours", "none"):
        return {"interference": text}
    if number := re.fullmatch(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?) ?(m|db|)", text.lower()):
        return {"threshold_db" if number[2] == "db" else "range_m": float(number[1])}
    raise InputError(
        f"--interference {text}: give summed, neighbours, none, a range such as 300m, or a "
        "threshold such as 3dB"
    )
