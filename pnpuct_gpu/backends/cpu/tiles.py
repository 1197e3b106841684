"""Cuts a tile into blocks that the kernels can take, and shares them among threads."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import CACHE_LINE, aligned_empty, pixel_blocks
from pnpuct_gpu.backends.cpu.bands import as_rows, kernel_type
from pnpuct_gpu.backends.cpu.block import STRIP
from pnpuct_gpu.backends.cpu.fourier import transform_length
from pnpuct_gpu.backends.cpu.program import Runner, program_for
from pnpuct_gpu.backends.protocol import choose_route
from pnpuct_gpu.operators.model import Correlation, Plan
from pnpuct_gpu.threads import share

# Measured. A code's runs of equal taps make its products cheap; a chirp or a window has no runs.
_CODE_PRODUCTS_PER_FFT_POINT = 56  # the FFT wins from 120 to 128 bits, and from 170 on
_OTHER_PRODUCTS_PER_FFT_POINT = 8
_CODE_LEVELS = 3
_STREAMING_FROM_BYTES = 16 * 2**20  # a smaller result is better left in the cache
_SAMPLES_PER_THREAD = 2**19  # less work than this does not repay starting a thread
_SAMPLES_PER_CALL = 2**21


class _Block(NamedTuple):
    frames: NDArray
    out: NDArray[np.float32]


def route_for(plan: Plan, asked: str) -> str:
    return choose_route(plan, asked, _fft_wins)


def apply(plan: Plan, route: str, frames: NDArray, out: NDArray[np.float32], threads: int) -> None:
    frames = frames[: plan.input_frames]
    program = program_for(plan, route)
    dtype = kernel_type(frames.dtype)
    threads = min(threads, 1 + frames.size // _SAMPLES_PER_THREAD)
    share_of_thread = _whole_strips(-(-frames[0].size // threads))
    pixels = min(program.block_pixels, share_of_thread)
    # A call takes a few milliseconds: long against the interpreter, short against the tile.
    span = min(share_of_thread, pixels * -(-_SAMPLES_PER_CALL // (pixels * len(frames))))
    streaming = out.nbytes >= _STREAMING_FROM_BYTES

    def work(blocks: Iterator[_Block]) -> None:
        runner = Runner(plan, program, dtype, pixels)
        for block in blocks:
            _run_block(runner, block, dtype, streaming)

    share(list(_blocks(frames, out, span)), work, threads)


def _fft_wins(operator: Correlation) -> bool:
    is_code = len(np.unique(operator.taps)) <= _CODE_LEVELS
    even = _CODE_PRODUCTS_PER_FFT_POINT if is_code else _OTHER_PRODUCTS_PER_FFT_POINT
    return operator.lags * len(operator.taps) > even * transform_length(operator)


def _whole_strips(pixels: int) -> int:
    return -(-pixels // STRIP) * STRIP


def _blocks(frames: NDArray, out: NDArray[np.float32], pixels: int) -> Iterator[_Block]:
    frame_rows, out_rows = as_rows(frames), as_rows(out)
    if frame_rows is None or out_rows is None:
        for rows, columns in pixel_blocks(frames.shape[1:], pixels):
            yield _Block(frames[:, rows, columns], out[:, rows, columns])
        return
    # The few pixels before the first cache line and after the last whole strip go on their own.
    total = frame_rows.shape[1]
    head = min(total, -out.ctypes.data % CACHE_LINE // out.itemsize)
    tail = total - (total - head) % STRIP
    edges = sorted({0, *range(head, tail, pixels), tail, total})
    for left, right in pairwise(edges):
        yield _Block(frame_rows[:, None, left:right], out_rows[:, None, left:right])


def _run_block(runner: Runner, block: _Block, dtype: np.dtype, streaming: bool) -> None:
    """In place where kernels can read and write the block as it lies, else through copies."""
    pixels = block.frames[0].size
    padded = _whole_strips(pixels)
    frames = as_rows(block.frames) if padded == pixels and block.frames.dtype == dtype else None
    if frames is None:
        frames = np.empty((len(block.frames), padded), dtype)
        frames[:, :pixels].reshape(block.frames.shape)[...] = block.frames
        frames[:, pixels:] = 0
    out = as_rows(block.out) if padded == pixels else None
    if out is not None:
        aligned = out.ctypes.data % CACHE_LINE == 0 and out.strides[0] % CACHE_LINE == 0
        runner.run(frames, out, streaming and aligned)
        return
    out = aligned_empty((len(block.out), padded))
    runner.run(frames, out, streaming=False)
    block.out[...] = out[:, :pixels].reshape(block.out.shape)
