import threading

from pnpuct_gpu.threads import granting, in_parallel, side_by_side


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
