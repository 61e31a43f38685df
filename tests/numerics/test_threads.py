"""Tasks side by side: in order, with their errors, and with none left running."""

import multiprocessing
import threading
import time

import pytest

from crpa_model.numerics.threads import side_by_side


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
