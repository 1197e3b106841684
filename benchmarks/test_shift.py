"""A rehearsed shift of 500 simulated parts of 40x48 pixels, with mishaps, under a controller."""

from tests.support.shift import rehearse


def test_a_shift_of_500_parts(benchmark, figure, tmp_path):
    figures = benchmark.pedantic(rehearse, (500, tmp_path), rounds=1)
    for kind in ("cases", "faults"):
        for name, count in figures[kind].items():
            figure(f"{kind}: {name}", count)
    earlier, last = figures["memory"]
    figure("seconds", figures["seconds"])
    figure("MB at the end", last / 1e6)
    figure("MB of growth from part 290 to part 460", (last - earlier) / 1e6, at_most=5)
