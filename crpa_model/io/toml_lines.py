"""The line on which each key of a TOML text stands, which `tomllib` does not tell."""

import re
from collections.abc import Iterator
from typing import TypeAlias

Keys: TypeAlias = tuple[str | int, ...]

# Closing quotes are optional, so that an unclosed string is scanned once and not once per quote.
TOKEN = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5} | "(?:[^"\\\n]++|\\.)*+"?'''
    r"""| '''(?:[^']++|'(?!''))*+'{0,5} | '[^'\n]*+'?"""
    r"""| \#[^\n]*+ | [\[\]{},=\n] | [^\s\[\]{},=.\#"']++""",
    re.VERBOSE | re.DOTALL,
)


def key_lines(text: str) -> Iterator[tuple[Keys, int]]:
    """The full keys and the line of each table, key and array entry, in the order written.

    Any text can be scanned, but only for valid TOML do the answers mean anything.
    """
    table: Keys = ()
    keys: Keys = ()
    opened: list[tuple[str, Keys]] = []  # each open bracket, with the keys of what it holds
    entries: dict[Keys, int] = {}  # the last index of each [[array of tables]]
    state, brackets, line = "key", 0, 1
    for match in TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            if not opened:
                state, brackets, keys = "key", 0, table
        elif token[0] == "#" or state == "after header":
            pass
        elif token == "[" and state == "key" and not opened:
            brackets, keys = brackets + 1, ()
        elif token == "]" and brackets:
            if brackets > 1:
                entries[keys] = entries.get(keys, -1) + 1
                keys = (*keys, entries[keys])
            state, table = "after header", keys
            yield keys, line
        elif token in ("]", "}"):
            state, keys = "value", opened.pop()[1] if opened else table
        elif token == "," and opened:
            bracket, outer = opened[-1]
            index = keys[-1] if bracket == "[" else None
            state, keys = (
                ("value", (*outer, index + 1)) if isinstance(index, int) else ("key", outer)
            )
        elif token == "=":
            state = "value"
        elif state == "key":
            if brackets and keys in entries:
                keys = (*keys, entries[keys])
            keys = (*keys, token.strip("\"'"))
            yield keys, line
        else:
            yield keys, line
            if token in ("[", "{"):
                opened.append((token, keys))
                state, keys = ("value", (*keys, 0)) if token == "[" else ("key", keys)
        line += token.count("\n")
