"""What a study is: its cases, and the seed, problem and options of each."""

import hashlib
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from crpa_model.io.limits import Limit
from crpa_model.link.radio.scheme import is_exact
from crpa_model.link.radio.schemes import resolve
from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem, named_schemes, scheme_name
from crpa_model.model.solution import Solution
from crpa_model.solving.arguments import checked_options, is_heuristic, method_name, named_methods
from crpa_model.solving.solve import solve_quietly
from crpa_model.study.design.fingerprint import method_fingerprint, scheme_fingerprint
from crpa_model.study.design.grid import Grid, checked_axis
from crpa_model.study.design.state import state_digest

CASES = Limit(10_000_000, "cases in a study")
OPTIONS = ("tol", "max_iterations", "time_limit", "cuts", "step", "solver")


class Variant(NamedTuple):
    """One way to solve each draw. A `scheme` of None is the problem's own."""

    scheme: Any
    method: Any


class Case(NamedTuple):
    """One solve, and one row of the results: a draw at a point of the grid, under a variant."""

    draw: int
    point: int
    variant: int


@dataclass(frozen=True)
class Study:
    """All that decides a case's result. The number of draws does not, so it may grow.

    Attributes:
        make_problem: Takes `seed` and the grid's parameters.
        grid: The parameters, without scheme and method.
        variants: Each scheme with each method.
        seed: The root of the draws' seeds.
        options: For `solve`.
        passed_on: Which of "scheme" and "method" `make_problem` asks for by name.
        same_draws: Whether a draw has the same seed at every point.
    """

    make_problem: Callable[..., Problem]
    grid: Grid
    variants: tuple[Variant, ...]
    seed: int
    options: Mapping[str, Any]
    passed_on: tuple[str, ...]
    same_draws: bool = False

    def checked_draws(self, draws: Any) -> int:
        """A number of draws that this study can have."""
        count = checks.whole(draws, "draws", 1)
        CASES.check(self.size(count))
        return count

    def size(self, draws: int) -> int:
        """The number of cases."""
        return draws * self.grid.points * len(self.variants)

    def cases(self, draws: int) -> Iterator[Case]:
        """Every case, draw by draw, so that a study cut short has covered the grid evenly."""
        for draw in range(draws):
            for point in range(self.grid.points):
                yield from (Case(draw, point, variant) for variant in range(len(self.variants)))

    def seed_of(self, case: Case) -> int:
        """The seed of the case's draw. It has 32 bits, which every generator accepts."""
        place = f"{self.seed} {0 if self.same_draws else case.point} {case.draw}"
        return int.from_bytes(hashlib.sha256(place.encode()).digest()[:4])

    def arguments(self, case: Case) -> dict[str, Any]:
        """What `make_problem` is called with."""
        chosen = {name: getattr(self.variants[case.variant], name) for name in self.passed_on}
        return {"seed": self.seed_of(case), **self.grid.values(case.point), **chosen}

    def problem(self, case: Case) -> Problem:
        """The case's problem as `make_problem` gives it, before the variant's scheme is set."""
        problem = self.make_problem(**self.arguments(case))
        if not isinstance(problem, Problem):
            raise InputError(f"make_problem must return a Problem, not {type(problem).__name__}")
        return problem

    def solve(self, problem: Problem, case: Case) -> Solution:
        """The solution of the case's problem, whose scheme is already the variant's."""
        return solve_quietly(problem, self.variants[case.variant].method, threads=1, **self.options)

    def describe(self, case: Case) -> str:
        """The case's draw, for a message."""
        given = {"seed": self.seed_of(case), **self.grid.labels(case.point)}
        return f"draw {case.draw} ({', '.join(f'{k}={v!r}' for k, v in given.items())})"

    @property
    def schemes(self) -> dict[str, Any]:
        """The schemes that were asked for, by name."""
        return {scheme_name(v.scheme): v.scheme for v in self.variants if v.scheme is not None}

    @property
    def methods(self) -> dict[str, Any]:
        """The methods that were asked for, by name."""
        return {method_name(variant.method): variant.method for variant in self.variants}

    @property
    def has_heuristic(self) -> bool:
        """Whether a method or a scheme that was asked for is a heuristic."""
        exact = all(is_exact(resolve(scheme)) for scheme in self.schemes.values())
        return not exact or any(map(is_heuristic, self.methods.values()))

    @property
    def judges_methods(self) -> bool:
        """Whether the shares of the optimum rank anything.

        They do not where only schemes differ and an exact one other than dpc is among them, since
        that scores 100 % of its own optimum.
        """
        if len(self.methods) > 1 or any(map(is_heuristic, self.methods.values())):
            return True
        exact = {name for name, scheme in self.schemes.items() if is_exact(resolve(scheme))}
        return self.has_heuristic and exact <= {"dpc"}

    def identity(self) -> dict[str, Any]:
        """As JSON, what tells this study from another, `make_problem` aside."""
        return {
            "seed": self.seed,
            "grid": self.grid.identity(),
            "schemes": list(map(scheme_fingerprint, self.schemes.values())),
            "methods": list(map(method_fingerprint, self.methods.values())),
            "options": dict(self.options),
            "same_draws": self.same_draws,
        }

    def states(self) -> list[str]:
        """For each variant, the digest of the data and code that its scheme and method use."""
        return [state_digest(*variant) for variant in self.variants]


def checked_study(
    make_problem: Any,
    grid: Any = None,
    seed: Any = 0,
    schemes: Any = None,
    method: Any = None,
    same_draws: Any = False,
    **options: Any,
) -> Study:
    """The study that these arguments of `sweep` describe."""
    if not callable(make_problem):
        raise InputError(
            f"make_problem must be a function that returns a Problem, not {make_problem!r}"
        )
    if not isinstance(grid, Mapping | None):
        raise InputError(f'the grid must be a dict such as {{"snr_db": [0, 10]}}, not {grid!r}')
    parameters = dict(grid or {})
    chosen = {"scheme": schemes, "method": method}
    for name in chosen.keys() & parameters.keys():
        if chosen[name] is not None:
            raise InputError(f"the {name} is given twice: in the grid and beside it")
        chosen[name] = parameters.pop(name)
    schemes = [None] if chosen["scheme"] is None else named_schemes(chosen["scheme"]).values()
    methods = tuple(
        named_methods("auto" if chosen["method"] is None else chosen["method"]).values()
    )
    if not isinstance(same_draws, bool):
        raise InputError(f"same_draws must be True or False, not {same_draws!r}")
    signature = _signature(make_problem)
    study = Study(
        make_problem,
        Grid(tuple(checked_axis(name, values) for name, values in parameters.items())),
        tuple(itertools.starmap(Variant, itertools.product(schemes, methods))),
        checks.whole(seed, "seed"),
        _checked_options(methods, options),
        tuple(n for n, given in chosen.items() if given is not None and n in signature.parameters),
        same_draws,
    )
    _check_call(signature, study.arguments(Case(0, 0, 0)))
    return study


def _checked_options(methods: tuple[Any, ...], given: dict[str, Any]) -> dict[str, Any]:
    for name in given:
        checks.choice(
            name,
            ("draws", "schemes", "method", "workers", "same_draws", "stochastic", *OPTIONS),
            "option",
        )
    given = {"tol": 1e-4} | {name: value for name, value in given.items() if value is not None}
    for method in methods:  # each may refuse an option; the clean values are the same
        checked = checked_options(method=method, **given)
    if checked.time_limit == float("inf"):  # the default, and not a number in JSON
        given.pop("time_limit", None)
    return {name: getattr(checked, name) for name in OPTIONS if name in given}


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except ValueError:  # compiled code may not tell
        return inspect.signature(lambda **anything: None)


def _check_call(signature: inspect.Signature, arguments: dict[str, Any]) -> None:
    """Refuse at once a call that would fail in every case."""
    try:
        signature.bind(**arguments)
    except TypeError as error:
        call = ", ".join(f"{name}=…" for name in arguments)
        raise InputError(
            f"make_problem({call}) cannot be called: {error}. It must take seed and the grid's "
            f"keys, and takes {', '.join(signature.parameters) or 'nothing'}"
        ) from None
