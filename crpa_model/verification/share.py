"""The check of a solution's share of the optimum."""

from collections.abc import Iterator

from crpa_model.model.problem import Problem
from crpa_model.model.share import share_of_optimum
from crpa_model.model.solution import Solution
from crpa_model.verification.finding import Finding


def check_share(problem: Problem, solution: Solution) -> Iterator[Finding]:
    """A claimed share is no higher than the utility and the bound allow. None claims nothing."""
    if (claimed := solution.share_of_optimum) is None:
        return
    if (share := share_of_optimum(problem, solution)) is None:
        yield Finding("share", float("inf"), "this objective has no share of the optimum")
    else:
        text = f"the bound proves a share of the optimum of {share:.7g}, not {claimed:.7g}"
        yield Finding("share", claimed - share, text)
