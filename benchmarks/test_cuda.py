"""The CUDA pipeline against its limits: the link, and the CPU's copies of pageable memory."""

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.backends.cuda.tiles import cut_evenly, streaming_pixels
from pnpuct_gpu.backends.cuda.transfers.copies import copy_on_host
from pnpuct_gpu.backends.cuda.transfers.link import measure_link
from pnpuct_gpu.backends.cuda.transfers.pinned import pinned_copy
from tests.support.cuda_helpers import real_cupy

EXCITATION = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=10)
IMAGE = (512, 640)


@pytest.fixture(scope="module")
def noise():
    shape = (EXCITATION.total_frames, *IMAGE)
    return np.random.default_rng(0).integers(7000, 9000, shape, np.uint16)


@pytest.mark.benchmark(group="cuda: staging a recording on one core")
@pytest.mark.parametrize("order", ["tiles", "one run"])
def test_staging(benchmark, noise, order):
    """Gathering tiles into a buffer, against the same bytes copied as they lie."""
    cut = cut_evenly(IMAGE, streaming_pixels(noise[0].size, 4 * len(noise)))
    sources = [noise[:, rows, columns] for rows, columns in cut.tiles]
    if order == "one run":
        sources = np.array_split(noise, len(sources))
    buffer = np.ones(max(source.size for source in sources), noise.dtype)

    def stage():
        for source in sources:
            copy_on_host(buffer[: source.size].reshape(source.shape), source, threads=1)

    benchmark.pedantic(stage, rounds=9, warmup_rounds=1)
    benchmark.extra_info["bytes"] = noise.nbytes


@pytest.mark.gpu
@pytest.mark.benchmark(group="cuda: host memory to host memory")
@pytest.mark.parametrize("memory", ["pinned", "pageable"])
@pytest.mark.parametrize(
    ("method", "route"), [("matched", "direct"), ("matched", "fft"), ("lstsq", "direct")]
)
def test_share_of_the_link(benchmark, request, method, route, memory):
    real_cupy()
    place = pinned_copy if memory == "pinned" else np.asarray
    frames = place(request.getfixturevalue("noise"))
    out = place(np.ones((EXCITATION.frames_per_period, *IMAGE), np.float32))
    options = {"out": out, "route": route}
    benchmark.pedantic(
        pn.compress, (frames, EXCITATION, method, "cuda"), options, rounds=9, warmup_rounds=1
    )
    if benchmark.stats:  # None under --benchmark-disable
        link = measure_link()
        shortest = max(frames.nbytes / link.upload, out.nbytes / link.download)
        share = benchmark.extra_info["share_of_link"] = shortest / benchmark.stats["median"]
        print(f"{method}, {route}, {memory}: {share:.0%} of the link")
