"""How much a file may ask for. Each limit is checked before the memory is spent."""

from typing import NamedTuple

from crpa_model.model.errors import InputError


class Limit(NamedTuple):
    """At `most` so many of `what`."""

    most: int
    what: str

    def check(self, count: float, where: object = None) -> None:
        """Refuse a `count` past the limit; `where` is the file or the setting to blame."""
        if count > self.most:
            prefix = "" if where is None else f"{where}: "
            raise InputError(f"{prefix}more than the limit of {self.most:,} {self.what}")


TEXT_BYTES = Limit(32 * 2**20, "bytes in a scenario, table or map")
RESULT_BYTES = Limit(256 * 2**20, "bytes in a result")
WORKBOOK_BYTES = Limit(64 * 2**20, "bytes in an unpacked workbook")
ARRAY_BYTES = Limit(2**30, "bytes in an unpacked array")
DEPTH = Limit(32, "levels of nesting")
VALUES = Limit(10_000_000, "values in a file")
ENTRIES = Limit(500_000, "tables in one list")
KEYS = Limit(10_000, "different keys in a TOML file")
ROWS = Limit(2**20, "rows in a table")
NODES = Limit(100_000, "nodes")
LINKS = Limit(500_000, "one-way links")
PAIRS = Limit(2_000_000, "pairs of nodes that disturb each other")
SESSIONS = Limit(10_000, "sessions")
DESTINATIONS = Limit(1_000_000, "destinations in all sessions")
CHANNEL_ENTRIES = Limit(20_000_000, "channel entries (links × subcarriers × antennas × antennas)")
FLOWS = Limit(1_000_000_000, "flows (links × sessions)")
