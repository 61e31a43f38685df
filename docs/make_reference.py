"""Write reference.md from the docstrings. Run it after changing a public name."""

import dataclasses
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import crpa_model as crpa

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

Every public name, as `import crpa_model as crpa` gives it. `docs/make_reference.py` writes this
page from the docstrings. F, L and N are the numbers of sessions, links and nodes."""
# What public functions return. These names are not exported, but their members are supported.
RETURNED = {
    "analysis.gradients": ["Gradients"],
    "analysis.comparison": ["Comparison"],
    "analysis.failures": ["Failures", "Failure"],
    "analysis.upgrades": ["Upgrades", "Upgrade"],
    "analysis.validation": ["Validation"],
    "verification": ["Verification"],
    "link.radio.weighted_sum": ["WeightedSumRate"],
    "link.medium.assignment": ["ChannelPlan"],
    "io.channels.matrices": ["Channels"],
    "io.importing.summary": ["Imported"],
    "study.report.results": ["Results"],
    "study.benchmark.report": ["BenchResults"],
    "examples.suites": ["SuiteCase"],
    "model.network": ["Node", "Link"],
    "model.routes": ["Route"],
    "model.solution": ["Progress"],
}


def signature(name: str, thing: Any) -> str:
    """The call, without annotations, and with a default only where it is plain."""
    parameters = []
    for each in inspect.signature(thing).parameters.values():
        plain = each.default is each.empty or isinstance(
            each.default, str | float | int | tuple | None
        )
        if each.name != "self" and not each.name.startswith("_"):
            parameters.append(
                each.replace(annotation=each.empty, default=each.default if plain else ...)
            )
    return f"{name}{inspect.Signature(parameters)}".replace("Ellipsis", "…")


def prose(thing: Any) -> str:
    """A docstring as Markdown: its sections become lists."""
    text = inspect.cleandoc(thing.__doc__)
    text = re.sub(r"\n {8}(?=\S)", " ", text)
    text = re.sub(r"^(Args|Attributes|Raises|Returns):\n", r"\1:\n\n", text, flags=re.MULTILINE)
    return re.sub(r"^ {4}([\w*, ]+): ", r"- `\1`: ", text, flags=re.MULTILINE).replace(
        "Args:", "Arguments:"
    )


def entry(name: str, thing: Any, made_by_users: bool = True) -> Iterator[str]:
    yield f"### {name}"
    if made_by_users and (inspect.isfunction(thing) or dataclasses.is_dataclass(thing)):
        yield f"`{signature(name, thing)}`"
    yield prose(thing)
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        if key.startswith("_"):
            continue
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            yield f"**`{signature('.' + key, getattr(thing, key))}`**: {prose(getattr(thing, key))}"
        elif hasattr(member, "fget") or hasattr(member, "attrname"):
            yield f"**`.{key}`**: {prose(member)}"


def page() -> str:
    parts = [INTRODUCTION]
    for title, module in (("crpa", crpa), ("crpa.io", crpa.io), ("crpa.plot", crpa.plot)):
        names = sorted((n for n in module.__all__ if n not in ("io", "plot")), key=str.lower)
        parts += [f"## {title}", ", ".join(f"[{name}](#{name.lower()})" for name in names)]
        parts += [part for name in names for part in entry(name, getattr(module, name))]
    parts.append("## What they return")
    for path, names in RETURNED.items():
        module = importlib.import_module(f"crpa_model.{path}")
        parts += [part for name in names for part in entry(name, getattr(module, name), False)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
