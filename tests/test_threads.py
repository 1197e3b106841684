import _thread
import signal
import sys
import threading

import pytest

from pnpuct_gpu.threads import granting, in_parallel, share, side_by_side
from tests.support.files import wait_until


def test_granted_threads_work_at_once_and_keep_the_order():
    both = threading.Barrier(2, timeout=60)
    with granting(2):
        assert in_parallel(lambda item: (both.wait(), item)[1], "abcd") == list("abcd")


def test_threads_do_not_multiply_and_none_starts_without_a_grant():
    def threads_used():
        return set(in_parallel(lambda _: threading.get_ident(), range(50)))

    assert threads_used() == {threading.get_ident()}
    with granting(4):
        assert [len(each) for each in side_by_side(threads_used, threads_used)] == [1, 1]


def test_ctrl_c_is_heard_where_it_wakes_no_waiting_thread():
    """As on Windows, and as `interrupt_main` does everywhere."""
    main, told, heard = threading.get_ident(), threading.Event(), []
    has_begun, is_done = threading.Event(), threading.Event()

    def work(_):
        if threading.get_ident() == main:
            has_begun.wait()
            is_done.set()
            return
        has_begun.set()
        wait_until(
            lambda: is_done.is_set() and sys._current_frames()[main].f_code.co_name == "wait"
        )
        _thread.interrupt_main()
        heard.append(told.wait(60))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            share("ab", work, 2, told.set)
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard == [True]


def test_granted_threads_serve_step_after_step_and_end_with_the_grant():
    both, used = threading.Barrier(2, timeout=60), set()
    with pytest.raises(ZeroDivisionError), granting(2):  # noqa: PT012
        for _ in range(3):
            used |= set(in_parallel(lambda _: (both.wait(), threading.current_thread())[1], "ab"))
        in_parallel(lambda item: 1 / item, [1, 0])
    (helper,) = used - {threading.current_thread()}
    assert not helper.is_alive()
