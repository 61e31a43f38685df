"""What a program can see of the installed package, as plain data.

A `release` is the module of that release's programs.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
from unittest import mock

import numpy as np

import crpa_model as crpa
from crpa_model.cli import main


def parameters(function):
    """Each parameter's name, kind and default."""
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def members(kind, instance=None):
    """A class's public attributes, with the parameters of those that are methods."""
    names = {*dir(kind), *getattr(instance, "__dict__", ())} - set(dir(Exception))
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: parameters(each) if inspect.isroutine(each) and hasattr(each, "__code__") else []
        for name, each in found.items()
    }


def signatures(release, folder):
    """By dotted name: every export, and the members of what the exports return."""
    problem = crpa.random_problem(3, 1)
    solution = crpa.solve(problem)
    np.save(folder / "H.npy", np.ones((2, 2)))
    returned = {
        "verify()": crpa.verify(problem, solution),
        "compare()": crpa.compare(problem, "tdm"),
        "validate()": crpa.validate(problem, methods="auto"),
        "weighted_sum_rate()": crpa.weighted_sum_rate([[[1]]]),
        "sweep()": crpa.sweep(lambda seed: problem, out=folder / "s", workers=1, plots=False),
        "read_channels()": crpa.io.read_channels(folder / "H.npy", "rx_ant tx_ant"),
        "node": problem.network.nodes[0],
        "link": problem.network.links[0],
        "route": solution.routes(0)[0],
        "progress": solution.history[0],
    } | release.returned()
    classes, found = {name: type(each) for name, each in returned.items()}, {}
    for prefix, module in (("", crpa), ("io.", crpa.io), ("plot.", crpa.plot)):
        for name in module.__all__:
            each = getattr(module, name)
            own_call = inspect.isfunction(each.__init__ if inspect.isclass(each) else each)
            found[prefix + name] = parameters(each) if own_call else []
            if inspect.isclass(each):
                classes[prefix + name] = each
    for name, kind in classes.items():
        own = members(kind, returned.get(name))
        found |= {f"{name}.{member}": each for member, each in own.items()}
        if hasattr(kind, "_fields"):  # a named tuple may be unpacked by place
            found[f"{name}[]"] = [[each, "POSITIONAL_ONLY", None] for each in kind._fields]
    return found


def flags():
    """By command and flag, how many values it takes, its default, and whether it is required."""
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse,
        contextlib.suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        main([])
    commands = next(a.choices for a in parse.call_args.args[0]._actions if a.choices)
    return {
        f"{command} {flag}": [action.nargs, repr(action.default), action.required]
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def json_keys(release, folder):
    """By command, the dotted keys of what --json prints."""

    def keys(value, prefix):
        if isinstance(value, list) and value:
            yield from keys(value[0], prefix)
        for key, each in value.items() if isinstance(value, dict) else ():
            yield prefix + key
            yield from keys(each, f"{prefix}{key}.")

    scenario, result = str(release.DATA / "scenario.toml"), str(folder / "result.json")
    extra, found = {"solve": ["--out", result], "verify": [result]}, {}
    for command in release.COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert main([command, scenario, *extra.get(command, ()), "--json"]) == 0
        found[command] = sorted(keys(json.loads(output.getvalue()), ""))
    return found


def ordered(end):
    return sorted(end) if isinstance(end, frozenset) else end


def content(problem):
    """A problem's structure, and numbers that change if any of its channels does."""
    nodes, links = problem.network.nodes, problem.network.links
    entries = np.concatenate([k.channel.ravel() for k in links if k.channel is not None])
    mix = np.cos(np.arange(len(entries))) @ entries
    objective, air = getattr(problem, "objective", None), getattr(problem, "air", None)
    heard = air and sorted((tx, sorted(own)) for tx, own in air.interference.items())
    return {
        "links": " ".join(f"{link.tx}>{link.rx}" for link in links),
        "sessions": repr([(ordered(s.source), s.destinations, s.name) for s in problem.sessions]),
        "utility": repr(problem.utility),
        "scheme": problem.scheme,
        **({"objective": objective.__name__} if objective else {}),
        **({"air": [air.half_duplex, repr(heard), repr(air.channels)]} if air else {}),
        "numbers": [
            *(mix.real, mix.imag, np.linalg.norm(entries)),
            *(
                sum(k.noise for k in links if k.channel is not None),
                sum(k.capacity or 0 for k in links),
            ),
            *np.sum([(n.power, n.bandwidth, sum(n.position or ())) for n in nodes.values()], 0),
            *(limit or 0 for s in problem.sessions for limit in (s.min_rate, s.max_rate)),
        ],
    }
