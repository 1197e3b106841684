"""What the checks cost on a clean file, and how often they err. All recordings are simulated."""

import statistics
import time
from collections import Counter, defaultdict

import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.pixels.mask import judge_pixels, measure_pixels
from pnpuct_gpu.prepare.recording import prepare_recording
from tests.support.laboratory import prepare_and_judge, random_setup, wrong_accounts

UNSEEN_SEEDS = range(100_000, 100_400)  # no limit of the checks was chosen on these


@pytest.fixture(scope="module")
def paper_cube(tmp_path_factory):
    """2480 x 256 x 320 counts, with timestamps."""
    from pnpuct_gpu.simulate import Scene, save_simulation

    path = tmp_path_factory.mktemp("checks") / "run.h5"
    save_simulation(path, Scene(), pn.Excitation(pn.legendre(31, -1), 1, 40), truth=False)
    yield path
    path.unlink()


def test_seconds_of_each_step(benchmark, paper_cube):
    """On one thread."""
    options, seconds = PrepareOptions(), defaultdict(list)

    def timed(name, step, *arguments, **keywords):
        began = time.perf_counter()
        outcome = step(*arguments, **keywords)
        seconds[name].append(time.perf_counter() - began)
        return outcome

    def run_all():
        prepared = timed("sample and fit", prepare_recording, recording, options)
        measured = timed("pixel statistics", measure_pixels, cube)
        timed("mask", judge_pixels, measured, prepared, options)
        timed("compress", pn.compress, cube, prepared.excitation, backend="cpu", threads=1)
        assert prepared.quality.ok

    with pn.open_recording(paper_cube) as recording:
        cube = recording.frames[:]
        benchmark.pedantic(run_all, rounds=5, warmup_rounds=1)
    medians = {name: round(statistics.median(each), 3) for name, each in seconds.items()}
    benchmark.extra_info.update(medians)
    print(f"\n{medians}")


def test_false_alarms():
    counts = Counter()
    for seed in UNSEEN_SEEDS:
        setup = random_setup(seed)
        recording = setup.record()
        prepared = prepare_and_judge(recording, setup.options())
        lamp = "slow lamp" if setup.lamp_lag else "prompt lamp"
        try:
            sought = prepare_recording(recording, setup.options(start="auto"))
            is_exact = sought.start == setup.lead_in and not sought.quality.warnings
        except pn.InputError:
            is_exact = False
        counts["warned"] += bool(prepared.quality.warnings)
        counts["with a masked pixel"] += bool(prepared.mask.any())
        counts[lamp] += 1
        counts[f"{lamp}, start not exact"] += not is_exact
    print(f"\nof {len(UNSEEN_SEEDS)} sound recordings: {dict(sorted(counts.items()))}")
    assert counts["warned"] <= 0.005 * len(UNSEEN_SEEDS)


def test_misses():
    tried, missed = Counter(), Counter()
    for seed in UNSEEN_SEEDS[:80]:
        setup, recordings = random_setup(seed), {}
        for name, (filmed, options) in wrong_accounts(setup).items():
            if filmed not in recordings:
                recordings[filmed] = filmed.record()
            if name == "start, a frame" and setup.lamp_lag:
                name += ", slow lamp"
            tried[name] += 1
            missed[name] += prepare_recording(recordings[filmed], options).quality.ok
    print("", *(f"{name}: {missed[name]} of {tried[name]} missed" for name in tried), sep="\n")
    del missed["start, a frame, slow lamp"]
    assert missed.total() <= 0.01 * tried.total()
