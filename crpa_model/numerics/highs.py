"""The one way in which the package calls HiGHS: within the clock's time, and safe under Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics import clock

_NO_SOLUTION = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound)


class LinearProgram:
    """Minimise costs·x for x ≥ 0, subject to limits on the rows of a matrix times x.

    Rows and columns may be added between solves, and each solve starts from the last one's basis.
    The keyword arguments are options of HiGHS.
    """

    def __init__(self, **options: Any) -> None:
        self._highs: Any = highspy.Highs()
        self._highs.silent()
        self.set_options(**options)

    def set_options(self, **options: Any) -> None:
        """Change options of HiGHS. One that the installed version lacks is ignored."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_rows(self, lower: Floats, upper: Floats, matrix: Any = None) -> None:
        """Add the constraints lower ≤ matrix·x ≤ upper. Without a `matrix` the rows begin empty."""
        rows = sparse.csr_array((len(lower), 1) if matrix is None else matrix)
        self._highs.addRows(len(lower), lower, upper, *_entries(rows))

    def add_columns(self, costs: Floats, matrix: Any = None, upper: float = np.inf) -> None:
        """Add variables between 0 and `upper`, with these `costs` and entries in the rows."""
        columns = sparse.csc_array((1, len(costs)) if matrix is None else matrix)
        bounds = np.zeros(len(costs)), np.full(len(costs), upper)
        self._highs.addCols(len(costs), costs, *bounds, *_entries(columns))

    def make_integer(self) -> None:
        """Restrict all the variables to whole numbers."""
        places = np.arange(self._highs.getNumCol(), dtype=np.int32)
        self._highs.changeColsIntegrality(len(places), places, np.ones(len(places), np.uint8))

    def solve(self) -> bool:
        """Solve, and return whether the optimum was found. Running out of time returns False."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.left())
        with _deferred_ctrl_c() as pressed:
            for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
                callback.clear()
                callback.subscribe(lambda event: event.interrupt(bool(pressed)))
            highs.run()
        return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    @property
    def x(self) -> Floats:
        """The last solve's point. Unless that found the optimum, it need not be feasible."""
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        """By how much the least cost falls for each unit by which a row's limit is raised."""
        return -np.array(self._highs.getSolution().row_dual)

    @property
    def lower_bound(self) -> float:
        """Return a proven lower bound on the cost, after an integer solve, finished or not.

        Points that cost more than HiGHS's option `objective_bound` count as infeasible. The bound
        is +∞ if no point is feasible, and −∞ if nothing was proven.
        """
        if self._highs.getModelStatus() in _NO_SOLUTION:
            return np.inf
        info = self._highs.getInfo()
        return info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else -np.inf


def _entries(matrix: Any) -> tuple[Any, ...]:
    """Return a compressed sparse matrix as HiGHS takes it: count, starts, indices and values."""
    starts, places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    return matrix.nnz, starts, places, matrix.data.astype(float)


@contextmanager
def _deferred_ctrl_c() -> Iterator[list[BaseException]]:
    """Hold back what Ctrl-C raises until the block has ended, and yield the list that keeps it.

    An exception must not pass through HiGHS, so its callback looks at the list and asks it to stop.
    """
    pressed: list[BaseException] = []
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield pressed
        return

    def hold_back(*arguments: Any) -> None:
        try:
            usual(*arguments)
        except BaseException as error:
            pressed.append(error)

    signal.signal(signal.SIGINT, hold_back)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        raise pressed[0]
