"""What `bench` returns: each algorithm's share of the optimum and time, by problem and in sum."""

from collections.abc import Callable, Iterator

import numpy as np

from crpa_model.model.text import format_share, format_table
from crpa_model.plot.profile import share_profile, time_profile
from crpa_model.plot.style import for_print, literal, style_at
from crpa_model.study.benchmark.design import Bench
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.record import NAN
from crpa_model.study.report.canvas import Album, add_legend, new_figure
from crpa_model.study.report.latex import escape, number, tabular
from crpa_model.study.report.results import Results
from crpa_model.study.report.tables import Row

LATEX_TABLES = ("summary.tex", "seconds.tex")
PROFILES = ("profile", "time_profile")
LONGEST_CAUSE = 160
IN_SUM = "A failure counts as 0 in the mean and the least share, and adds nothing to the time."


class BenchResults(Results):
    """A study's `Results`, whose rows also name their `algorithm`.

    The summary has one row for each algorithm, and it prints as a table of problems by algorithms.
    """

    def __init__(self, journal: Journal, bench: Bench) -> None:
        super().__init__(journal)
        self._algorithms, self._problems = bench.algorithms, list(bench.suite)
        # Each has a row for each algorithm, and a column for each problem.
        self._shares, self._seconds = np.full((2, len(bench.variants), len(bench.suite)), NAN)
        self._failed = np.zeros(self._shares.shape, bool)
        for record in journal.records():
            place = record.case.variant, record.case.point
            self._shares[place], self._seconds[place] = record.share_of_optimum, record.seconds
            self._failed[place] = bool(record.error)

    @property
    def summary(self) -> list[Row]:
        """The rows of summary.csv. A failure counts as a share of 0."""
        rows: list[Row] = []
        for name, shares, seconds, failed in zip(
            self._algorithms, self._shares, self._seconds, self._failed, strict=True
        ):
            finished = failed | np.isfinite(seconds)
            scores = np.where(failed, 0.0, shares)[finished]
            rows.append(
                {
                    "algorithm": name,
                    "problems": int(finished.sum()),
                    "failures": int(failed.sum()),
                    "share_of_optimum_mean": float(scores.mean()) if len(scores) else NAN,
                    "share_of_optimum_least": float(scores.min()) if len(scores) else NAN,
                    "seconds": float(np.nansum(seconds)),
                }
            )
        return rows

    def __iter__(self) -> Iterator[Row]:
        for record, row in zip(self._journal.records(), super().__iter__(), strict=True):
            del row["draw"], row["seed"]  # the problems are fixed
            name = self._algorithms[record.case.variant]
            yield {"problem": row["problem"], "algorithm": name} | row

    def _by_problem(self, cell: Callable[[float, float], str]) -> list[list[str]]:
        """For each problem, each algorithm's `cell` from its share and its seconds."""
        return [
            [
                "failed" if failed else cell(share, time)
                for failed, share, time in zip(*own, strict=True)
            ]
            for own in zip(self._failed.T, self._shares.T, self._seconds.T, strict=True)
        ]

    def _in_sum(self, column: str, cell: Callable[..., str]) -> list[str]:
        return [cell(row[column]) for row in self.summary]

    def _text(self) -> str:
        def both(share: float, seconds: float) -> str:
            return "" if np.isnan(seconds) else f"{format_share(share):>7} {seconds:7.3f} s"

        def alone(share: float) -> str:
            return f"{format_share(share):>7}"

        rows = [
            [n, *cells] for n, cells in zip(self._problems, self._by_problem(both), strict=True)
        ]
        rows += [
            [""] * len(rows[0]),
            ["mean share", *self._in_sum("share_of_optimum_mean", alone)],
            ["least share", *self._in_sum("share_of_optimum_least", alone)],
            ["total time", *self._in_sum("seconds", "{:15.3f} s".format)],
            ["failures", *self._in_sum("failures", "{:5}".format)],
        ]
        causes = [
            f"{row['algorithm']} failed on {row['problem']}: {str(row['error'])[:LONGEST_CAUSE]}"
            for row in self
            if row["error"]
        ]
        table = format_table(["problem", *self._algorithms], rows)
        return "\n".join([table, f"\nShares of the optimum, and times. {IN_SUM}", *causes])

    def _latex(self) -> dict[str, str]:
        def per_cent(share: float, _: float = NAN) -> str:
            return number(100 * share, 1)

        def table(caption: str, cell: Callable[[float, float], str], *sums: list[str]) -> str:
            named = zip(self._problems, self._by_problem(cell), strict=True)
            rows = [[escape(name), *cells] for name, cells in named]
            return tabular(caption, 1, ["problem", *map(escape, self._algorithms)], rows, sums)

        total = ["total time (s)", *self._in_sum("seconds", lambda time: number(time, 3))]
        failures = ["failures", *self._in_sum("failures", str)]
        mean = ["mean share (\\%)", *self._in_sum("share_of_optimum_mean", per_cent)]
        least = ["least share (\\%)", *self._in_sum("share_of_optimum_least", per_cent)]
        return {
            "summary.tex": table(
                f"Share of the optimum, in per cent. {IN_SUM}",
                per_cent,
                mean,
                least,
                total,
                failures,
            ),
            "seconds.tex": table(
                "Time in seconds.", lambda _, time: number(time, 3), total, failures
            ),
        }

    @for_print()
    def _draw(self, album: Album) -> None:
        looks = [style_at(k) | {"label": literal(name)} for k, name in enumerate(self._algorithms)]
        profiles = (share_profile, self._shares), (time_profile, self._seconds)
        for name, (draw, values) in zip(PROFILES, profiles, strict=True):
            figure, ax = new_figure()
            draw(ax, list(values), looks)
            add_legend(figure)
            album.add(name, figure)
