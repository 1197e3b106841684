"""Threads that take kernels off the caller's hands without ever entering Python.

A verdict is hundreds of steps of about a millisecond. Waking a thread, or passing it the GIL, can
take as long. So these threads stay awake while they are hired, and the caller does whatever none
of them has begun.
"""

import threading
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from pnpuct_gpu.backends.cpu.compiler import machine_code
from pnpuct_gpu.threads import usable_cores

_PIXELS_A_THREAD = 2**15
_VALUES_A_BAND = 2**17  # fewer are done before they are handed over
_BANDS_A_THREAD = 2  # of long work, so that a thread which is held up does not hold up much
_LONG = 8  # times the values of a band
_LOOKS_AWAKE, _DOZE_MICROSECONDS = 2000, 200  # a few milliseconds; longer pauses are a compiler's
_MOST_JOBS = 256
# The board's words. Each job then has two: its function and its arguments.
_POSTED, _TAKEN, _DONE, _DISMISSED, _JOBS = range(5)
_POST, _FINISH, _SERVE = range(3)
_PROGRAM = f"""
declare i32 @sched_yield()
declare i32 @usleep(i32)
{machine_code.HEADER} {{
start:
  %board = load i64, i64* %words
  %posted = inttoptr i64 %board to i64*
  %role.at = getelementptr i64, i64* %words, i64 1
  %role = load i64, i64* %role.at
  %taken = getelementptr i64, i64* %posted, i64 {_TAKEN}
  %done = getelementptr i64, i64* %posted, i64 {_DONE}
  %dismissed = getelementptr i64, i64* %posted, i64 {_DISMISSED}
  %jobs = getelementptr i64, i64* %posted, i64 {_JOBS}
  switch i64 %role, label %look [i64 {_POST}, label %post]
post:
  atomicrmw add i64* %posted, i64 1 seq_cst
  br label %end
look:
  %waited = phi i64 [0, %start], [0, %take], [0, %run], [%longer, %stay], [%longer, %doze]
  %next = load atomic i64, i64* %taken seq_cst, align 8
  %count = load atomic i64, i64* %posted seq_cst, align 8
  %is_waiting = icmp slt i64 %next, %count
  br i1 %is_waiting, label %take, label %idle
take:
  %after = add i64 %next, 1
  %attempt = cmpxchg i64* %taken, i64 %next, i64 %after seq_cst seq_cst
  %is_mine = extractvalue {{i64, i1}} %attempt, 1
  br i1 %is_mine, label %run, label %look
run:
  %place = urem i64 %next, {_MOST_JOBS}
  %first = mul i64 %place, 2
  %function.at = getelementptr i64, i64* %jobs, i64 %first
  %arguments.at = getelementptr i64, i64* %function.at, i64 1
  %function.word = load i64, i64* %function.at
  %arguments.word = load i64, i64* %arguments.at
  %function = inttoptr i64 %function.word to i32 (i8*, i8*, i64)*
  %status = call i32 %function(i8* %value, i8* %error, i64 %arguments.word)
  %wide = sext i32 %status to i64
  store i64 %wide, i64* %function.at
  atomicrmw add i64* %done, i64 1 seq_cst
  br label %look
idle:
  %ended = load atomic i64, i64* %done seq_cst, align 8
  %is_finished = icmp eq i64 %ended, %count
  %told = load atomic i64, i64* %dismissed seq_cst, align 8
  %is_dismissed = icmp ne i64 %told, 0
  %is_caller = icmp eq i64 %role, {_FINISH}
  %may_go = select i1 %is_caller, i1 %is_finished, i1 %is_dismissed
  br i1 %may_go, label %end, label %wait
wait:
  %longer = add i64 %waited, 1
  %is_long = icmp sgt i64 %waited, {_LOOKS_AWAKE}
  br i1 %is_long, label %doze, label %stay
doze:
  call i32 @usleep(i32 {_DOZE_MICROSECONDS})
  br label %look
stay:
  call i32 @sched_yield()
  br label %look
end:
  ret i32 0
}}
"""


class _Crew:
    def __init__(self, program: machine_code.Entry, threads: int) -> None:
        self.threads, self._program = threads, program
        self._board = array("q", [0] * (_JOBS + 2 * _MOST_JOBS))
        self._held: list[tuple[int, Any, Any]] = []  # the memory of jobs that may still run

    def post(self, entry: machine_code.Entry, words: list[int], arrays: Any) -> None:
        if len(self._held) == _MOST_JOBS:
            self.finish()
        packed, place = array("q", words), _JOBS + self._board[_POSTED] % _MOST_JOBS * 2
        self._held.append((place, packed, arrays))
        self._board[place], self._board[place + 1] = entry.address, packed.buffer_info()[0]
        self._act(_POST)

    @property
    def is_busy(self) -> bool:
        return self._board[_DONE] < self._board[_POSTED]

    def finish(self) -> None:
        if self._held:
            self._act(_FINISH)
            held, self._held = self._held, []
            machine_code.require_success(any(self._board[place] for place, *_ in held))

    def serve(self) -> None:
        self._act(_SERVE)

    def dismiss(self) -> None:
        self._board[_DISMISSED] = 1

    def _act(self, role: int) -> None:
        self._program([self._board.buffer_info()[0], role])


_hired: ContextVar[_Crew | None] = ContextVar("crew", default=None)
_posting: ContextVar[_Crew | None] = ContextVar("takes the kernels' calls", default=None)


@cache
def _program() -> machine_code.Entry | None:
    with suppress(Exception):  # one thread gives the same answers
        return machine_code.from_text(_Crew, (), _PROGRAM)
    return None


@contextmanager
def hired(pixels: int, threads: int | None) -> Iterator[None]:
    """Lets `in_bands` use as many of the threads as an image of this size can keep busy."""
    cores = usable_cores()  # more would take turns with the caller
    threads = min(threads or cores, cores, pixels // _PIXELS_A_THREAD)
    program = _program()  # also for a small image, which may be a warm-up
    if threads < 2 or program is None or _hired.get():
        yield
        return
    crew = _Crew(program, threads)
    helpers = [threading.Thread(target=crew.serve, daemon=True) for _ in range(threads - 1)]
    token = _hired.set(crew)
    try:
        for helper in helpers:
            helper.start()
        yield
    finally:
        crew.dismiss()
        _hired.reset(token)
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()


def in_bands(
    work: Callable[[slice], object], rows: int, values_a_row: int, waits: bool = True
) -> None:
    """Call `work` on bands of rows. The kernels that it calls may run later, on any thread.

    So it must not use what they write, and must give the same however the rows are cut.
    Unless this `waits`, neither may its caller before `finish`.
    """
    crew, count = _hired.get(), min(rows, rows * values_a_row // _VALUES_A_BAND)
    # While earlier jobs run, the others are busy anyway, and waiting would be for those too.
    if crew is None or count < 1 + waits or (waits and crew.is_busy):
        work(slice(0, rows))
        return
    most = crew.threads * (_BANDS_A_THREAD if count >= _LONG * crew.threads else 1)
    count, token = min(count, most), _posting.set(crew)
    try:
        for band in range(count):
            work(slice(rows * band // count, rows * (band + 1) // count))
    finally:
        _posting.reset(token)
    if waits:
        crew.finish()


def finish() -> None:
    if crew := _hired.get():
        crew.finish()


def run(entry: machine_code.Entry, words: list[int], arrays: Any) -> None:
    """At once, but for within `in_bands`. The `arrays` are those that the words point to."""
    if crew := _posting.get():
        crew.post(entry, words, arrays)
    else:
        entry(words)


@contextmanager
def at_once() -> Iterator[None]:
    """Even within `in_bands`."""
    token = _posting.set(None)
    try:
        yield
    finally:
        _posting.reset(token)
