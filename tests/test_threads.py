import _thread
import signal
import sys
import threading

import pytest

from pnpuct_gpu.threads import share
from tests.support.files import wait_until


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
