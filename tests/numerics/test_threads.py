"""Tasks side by side: in order, with their errors, and with none left running."""

import multiprocessing
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from crpa_model import random_problem, solve
from crpa_model.numerics.threads import serial_blas, side_by_side


def met_by_two_threads():
    barrier = threading.Barrier(2, timeout=30)
    return side_by_side(lambda x: (barrier.wait(), x * x)[1], [(x,) for x in range(6)], 2)


def test_results_come_in_order():
    assert met_by_two_threads() == [0, 1, 4, 9, 16, 25]


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_an_error_is_raised_once_the_other_task_has_ended(in_the_caller):
    barrier, caller, ended = threading.Barrier(2, timeout=30), threading.current_thread(), []

    def task():
        barrier.wait()
        if (threading.current_thread() is caller) == in_the_caller:
            raise ValueError("in a task")
        time.sleep(0.05)
        ended.append(True)

    with pytest.raises(ValueError, match="in a task"):
        side_by_side(task, [(), ()], 2)
    assert ended


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_gets_helpers_of_its_own():
    expected = met_by_two_threads()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(met_by_two_threads) == expected


@pytest.fixture
def blas_threads():
    """Sets BLAS to three threads, and gives a function that reads how many it has."""

    def counts():
        return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}

    if not counts():
        pytest.skip("needs the OpenBLAS of NumPy's wheel")
    limits = threadpool_limits(3)  # not by `with`, which would lock other threads out
    yield counts
    limits.restore_original_limits()


def test_blas_has_one_thread_during_a_solve_and_the_users_number_after_it(blas_threads):
    seen = set()
    solve(random_problem(), callback=lambda _: seen.update(blas_threads()))
    assert (seen, blas_threads()) == ({1}, {3})


def test_solves_that_overlap_leave_the_users_number_of_blas_threads(blas_threads):
    entered, left = threading.Event(), threading.Event()

    @serial_blas()
    def later():
        entered.set()
        left.wait(30)

    other = threading.Thread(target=later)
    with serial_blas():
        other.start()
        entered.wait(30)
    left.set()
    other.join()
    assert blas_threads() == {3}
