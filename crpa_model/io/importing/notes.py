"""The account of everything that an import dropped, merged or assumed."""

EXAMPLES = 4
FIRST = ("warning", "dropped", "assumed", "kept", "took", "merged", "gave", "the field")


class Notes:
    """Remarks, the weightiest first, each with the nodes, links or lines that it concerns."""

    def __init__(self) -> None:
        self._items: dict[str, list[str]] = {}

    def add(self, remark: str, *items: str) -> None:
        """Make a remark, or add `items` to one made before."""
        self._items.setdefault(remark, []).extend(items)

    def lines(self, in_full: bool = False) -> list[str]:
        """One line for each remark, with its count and a few items, or all of them."""
        lines = []
        for remark, items in sorted(self._items.items(), key=_rank):
            shown = items if in_full or len(items) <= EXAMPLES else [*items[:EXAMPLES], "…"]
            line = f"{remark} ({len(items)}): {', '.join(shown)}" if items else remark
            lines.append("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line))
        return lines


def _rank(entry: tuple[str, list[str]]) -> int:
    rest = len(FIRST) + entry[0].startswith(("ignored fields", "ignored columns"))
    return next((rank for rank, word in enumerate(FIRST) if entry[0].startswith(word)), rest)
