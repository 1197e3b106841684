"""`compress` in memory: warm, on two threads, with `out` given."""

from functools import partial

import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.bench import baselines
from pnpuct_gpu.bench.contenders import BASELINE, contenders
from pnpuct_gpu.bench.floors import matrix_products, stream_once
from pnpuct_gpu.bench.measuring import checked_error
from pnpuct_gpu.bench.workloads import TOLERANCE, WORKLOADS, Workload, right_answer, worst_error
from pnpuct_gpu.operators.methods import make_plan

THREADS = 2
MOST_FLOORS = {"paper-31": 2.5, "paper-61": 3.5}


class Case:
    def __init__(self, workload):
        self.workload = workload
        self.frames, self.out = workload.make_frames(), aligned_empty(workload.result_shape)

    def answer(self, method):
        return right_answer(make_plan(self.workload.excitation, method), self.frames)

    def checked(self, method="matched", threads=THREADS, **options):
        arguments = (self.frames, self.workload.excitation, method, "cpu")
        run = partial(pn.compress, *arguments, out=self.out, threads=threads, **options)
        self.out[...] = float("nan")
        assert worst_error(run(), self.answer(method)) < TOLERANCE
        return run


@pytest.fixture(scope="module", params=WORKLOADS)
def case(request):
    return Case(WORKLOADS[request.param])


@pytest.mark.parametrize("method", ["matched", "cyclic", "lstsq"])
def test_against_floors_and_baselines(against, figure, case, method):
    name = case.workload.name
    if method == "lstsq" and name == "bits-4095":
        case = Case(case.workload.scaled(1 / 32))  # all of it takes most of a minute
    field = contenders(case.workload, method, case.frames, case.out, THREADS)
    rivals = {each.name: each for each in field if each.kind == BASELINE}
    answer = case.answer(method)
    assert all(checked_error(each, answer) < TOLERANCE for each in rivals.values())
    multiply, operations = matrix_products(THREADS)
    floor = partial(stream_once, case.frames, case.out, THREADS)
    floor()
    runs = {label: each.run for label, each in rivals.items()}
    seconds = against(
        case.checked(method), 7 if name in MOST_FLOORS else 3, **runs, sgemm=multiply, floor=floor
    )
    ours = seconds["subject"]
    figure("seconds", ours)
    figure(
        "x floor",
        ours / seconds["floor"],
        at_most=MOST_FLOORS.get(name) if method == "matched" else None,
    )
    if method == "lstsq":
        rate = 2 * case.frames.size * len(case.workload.excitation.code) / ours
        aim = 0.65 if name in MOST_FLOORS else None
        figure("share of SGEMM", rate * seconds["sgemm"] / operations, at_least=aim)
    aim = 4 if method == "matched" and name.startswith("paper") else 1
    for label, each in rivals.items():
        figure(f"speed-up over {label}", seconds[label] / each.share / ours, at_least=aim)


def test_against_the_whole_scipy_loop(against, figure):
    case = Case(WORKLOADS["paper-31"])
    loop = baselines.scipy_loop(case.workload.excitation, "matched")
    flat = [cube.reshape(len(cube), -1) for cube in (case.frames, case.out)]
    seconds = against(case.checked(), rounds=1, loop=partial(loop, *flat))
    figure("loop seconds", seconds["loop"])
    figure("speed-up", seconds["loop"] / seconds["subject"], at_least=100)


def test_ten_times_the_pixels(against, figure):
    small, large = Case(WORKLOADS["paper-31"]).checked(), Case(WORKLOADS["pixels-x10"]).checked()
    seconds = against(large, ten_small=lambda: [small() for _ in range(10)])
    figure("x the time", 10 * seconds["subject"] / seconds["ten_small"], at_most=11)


@pytest.mark.parametrize("method", ["matched", "lstsq"])
def test_two_threads_against_one(against, figure, method):
    case = Case(WORKLOADS["paper-31"])
    seconds = against(case.checked(method), 15, one=case.checked(method, threads=1))
    figure("speed-up", seconds["one"] / seconds["subject"], at_least=1.7)


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize("bits", [61, 89, 127, 131, 181, 251, 257])
def test_crossover_of_the_routes(against, figure, bits, dtype):
    """The FFT pads to a power of two, so it is at its worst just above one."""
    excitation = pn.Excitation(pn.legendre(bits), 1, round(600 / bits))
    case = Case(Workload("crossover", excitation, dtype=dtype))
    seconds = against(case.checked(route="fft"), direct=case.checked(route="direct"))
    figure("fft over direct", seconds["subject"] / seconds["direct"])
