"""The flags that make a problem's nodes share the air."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any

from crpa_model.model.errors import InputError

if TYPE_CHECKING:
    from crpa_model.io.section import Section


def add_air(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `with_air` reads."""
    air = parser.add_argument_group("shared air (any of these implies half duplex)")
    air.add_argument(
        "--half-duplex",
        action=argparse.BooleanOptionalAction,
        help="whether a node is deaf while it sends",
    )
    air.add_argument(
        "--interference",
        metavar="WHO",
        help="neighbours, none, a range such as 300m, or a threshold over noise such as 3dB",
    )
    air.add_argument(
        "--channels",
        type=int,
        metavar="N",
        help="hand out N channels by a heuristic; by default, neighbours then interfere",
    )


def asks_for_air(args: argparse.Namespace) -> bool:
    """Whether any of the flags was given."""
    return any(each is not None for each in (args.half_duplex, args.interference, args.channels))


def with_air(document: Section, args: argparse.Namespace) -> Section:
    """The scenario with the flags in its [air] table."""
    from crpa_model.io.scenario.air import KINDS

    air = dict(document.section("air").values)
    if args.half_duplex is not None:
        air["half_duplex"] = args.half_duplex
    if args.interference is not None:
        air = {key: value for key, value in air.items() if key not in KINDS} | _kind(
            args.interference
        )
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
    if text in ("neighbours", "none"):
        return {"interference": text}
    if number := re.fullmatch(r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?) ?(m|db|)", text.lower()):
        return {"threshold_db" if number[2] == "db" else "range_m": float(number[1])}
    raise InputError(
        f"--interference {text}: give neighbours, none, a range such as 300m, or a threshold "
        "such as 3dB"
    )
