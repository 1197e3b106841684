"""The figures of docs/verdict.md, on random three-dimensional parts.

Every part has a seed of its own. Those below 100,000 were seen while the detector was tuned.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count, cycle, islice
from typing import Any

import numpy as np

import pnpuct_gpu as pn
from pnpuct_gpu.analysis.verdict import Indication, Verdict
from pnpuct_gpu.simulate import RIGS, SolidScene, random_scene
from pnpuct_gpu.simulate.solid.scene import TrueFlaw
from pnpuct_gpu.threads import single_threaded_blas

EXCITATION, LEAD_IN = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=10), 10
SIZES = ((48, 64), (96, 128), (160, 200), (256, 320))
LAYOUTS = ("plate", "coupon", "overhang", "coupon", "plate")  # in step with neither list
UNSEEN_RIGS = ("weak", "dead", "displaced")
SEEN_RIGS = tuple(rig for rig in RIGS if rig not in UNSEEN_RIGS)
OUTCOMES = ("pass", "inconclusive", "fail")


@dataclass(frozen=True)
class Trial:
    seed: int
    rig: str
    layout: str
    shape: tuple[int, int]
    flaws: int

    def scene(self) -> SolidScene:
        return random_scene(
            self.seed, self.rig, flaws=self.flaws, shape=self.shape, layout=self.layout
        )

    def inspect(self, scene: SolidScene, **more: Any) -> Verdict:
        return pn.inspect(
            scene.record(EXCITATION, LEAD_IN).frames[:],
            excitation=EXCITATION,
            start=LEAD_IN,
            part="auto" if self.layout == "coupon" else None,
            pixel_size=1e3 * scene.part.pixel_size,
            diffusivity=scene.part.material.diffusivity,
            tell=lambda line: None,
            **more,
        )


@dataclass(frozen=True)
class Finding:
    trial: Trial
    outcome: str
    pixel_size: float  # m
    flaws: Sequence[tuple[TrueFlaw, Indication | None]]  # those that were heated
    strays: int  # indications that touch no flaw

    @classmethod
    def of(
        cls, trial: Trial, verdict: Verdict, flaws: Sequence[TrueFlaw], pixel_size: float
    ) -> "Finding":
        labels = np.zeros(trial.shape, int) if verdict.labels is None else verdict.labels
        pairs, touched = [], {0}
        for flaw in flaws:
            overlaps = np.bincount(labels[flaw.mask], minlength=2)[1:]
            touched.update(np.unique(labels[flaw.mask]))
            if flaw.heated:
                best = verdict.indications[np.argmax(overlaps)] if overlaps.any() else None
                pairs.append((flaw, best))
        strays = len(verdict.indications) + 1 - len(touched)
        return cls(trial, verdict.outcome, pixel_size, pairs, strays)


@single_threaded_blas()
def run(trial: Trial) -> Finding:
    scene = trial.scene()
    return Finding.of(trial, trial.inspect(scene, threads=1), scene.flaws, scene.part.pixel_size)


def trials(first_seed: int, rigs: Sequence[str], each: Sequence[int], flaws: int) -> list[Trial]:
    """`each` is the number of parts of each size."""
    drawn = zip(count(first_seed), cycle(rigs), cycle(LAYOUTS))
    return [
        Trial(seed, rig, layout, shape, flaws)
        for shape, number in zip(SIZES, each, strict=True)
        for seed, rig, layout in islice(drawn, number)
    ]


def size_of(finding: Finding) -> str:
    return "{}\N{MULTIPLICATION SIGN}{}".format(*finding.trial.shape)


def rig_of(finding: Finding) -> str:
    return f"`{finding.trial.rig}`"


def outcome_rows(findings: Sequence[Finding], key: Callable[[Finding], str]) -> Iterator[list[Any]]:
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for finding in findings:
        groups[key(finding)][finding.outcome] += 1
    for name, counts in [*groups.items(), ("all", Counter(each.outcome for each in findings))]:
        yield [name, counts.total(), *(counts[outcome] for outcome in OUTCOMES)]


def flaw_row(name: str, findings: Sequence[Finding]) -> list[Any]:
    def share(marks: Iterable[Any]) -> str:
        listed = list(map(bool, marks))
        return f"{sum(listed)} of {len(listed)}"

    flaws = [(each, *pair) for each in findings for pair in each.flaws]
    found = [(each, flaw, seen) for each, flaw, seen in flaws if seen]
    wide = [(flaw.depth, seen) for _, flaw, seen in found if flaw.diameter >= 4 * flaw.depth]
    return [
        name,
        share(each.outcome == "pass" for each in findings),
        share(seen for _, _, seen in flaws),
        sum(each.strays for each in findings),
        share(
            abs((seen.diameter or 0) - flaw.diameter) <= max(0.15 * flaw.diameter, each.pixel_size)
            for each, flaw, seen in found
        ),
        share(seen.depth and abs(seen.depth / depth - 1) <= 0.15 for depth, seen in wide),
        share((span := seen.depth_range) and span[0] <= depth <= span[1] for depth, seen in wide),
    ]


def print_table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print()
    for row in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def print_outcomes(name: str, findings: Sequence[Finding], key: Callable[[Finding], str]) -> None:
    print_table([name, "parts", *OUTCOMES], outcome_rows(findings, key))


def print_flaws(findings: Sequence[Finding]) -> None:
    groups = {
        "all": findings,
        "`good`": [each for each in findings if each.trial.rig == "good"],
        "`workshop`": [each for each in findings if each.trial.rig == "workshop"],
    }
    heads = ["rig", "parts passed", "flaws found", "strays", "diameter", "depth", "in the range"]
    print_table(heads, (flaw_row(*group) for group in groups.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100_000)
    for name, each in (
        ("sound", [240, 240, 60, 60]),
        ("unseen", [60, 60, 15, 15]),
        ("flawed", [60, 96, 12, 12]),
    ):
        parser.add_argument(f"--{name}", type=int, nargs=4, default=each, help="of each size")
    given = parser.parse_args()
    print(f"Simulated: {EXCITATION}")
    with ProcessPoolExecutor() as pool:

        def found(offset: int, rigs: Sequence[str], each: Sequence[int], flaws: int) -> list[Any]:
            return list(pool.map(run, trials(given.first_seed + offset, rigs, each, flaws)))

        sound = found(0, SEEN_RIGS, given.sound, 0)
        print_outcomes("sound, by size", sound, size_of)
        print_outcomes("sound, by rig", sound, rig_of)
        print_outcomes("not seen", found(10_000, UNSEEN_RIGS, given.unseen, 0), rig_of)
        print_flaws(found(20_000, SEEN_RIGS, given.flawed, 4))


if __name__ == "__main__":
    main()
