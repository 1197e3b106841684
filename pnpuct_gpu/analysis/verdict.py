"""Pass, fail or inconclusive. A part passes only if it was inspected and nothing was found."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.analysis.cubes import as_cube, checked_pulse, checked_times, good_pixels
from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.evidence import CELL, gather_evidence
from pnpuct_gpu.analysis.detection.images import enlarged, powers, whole
from pnpuct_gpu.analysis.detection.indications import Indication, describe
from pnpuct_gpu.analysis.detection.nuisance.noise import NotInspectableError
from pnpuct_gpu.analysis.detection.options import InspectionOptions
from pnpuct_gpu.analysis.detection.part.advice import ON_GLOW, on_coverage, on_sensitivity
from pnpuct_gpu.analysis.detection.part.outline import find_outline
from pnpuct_gpu.analysis.detection.part.sensitivity import heat_needed, sensitivity_map
from pnpuct_gpu.analysis.detection.search import find_regions
from pnpuct_gpu.analysis.windows import Windows, pulse_windows
from pnpuct_gpu.io.untrusted import is_trusted
from pnpuct_gpu.parallel.array_kinds import on_host
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY
from pnpuct_gpu.threads import granting, in_parallel, single_threaded_blas, usable_cores

__all__ = [
    "Indication",
    "InspectionOptions",
    "Verdict",
    "inspect_means",
    "inspect_response",
    "inspect_result",
    "verdict_windows",
]

PASS, FAIL, INCONCLUSIVE = "pass", "fail", "inconclusive"
_WINDOW_GROWTH = 1.3
_BEYOND_GLOW = 10.0  # a contrast-to-noise that a mirrored lamp does not make
_FEWEST_WINDOWS = 5
_PIXELS_A_THREAD = 2**15  # on fewer, threads only wait for each other
_LARGEST_SAMPLE = 1e15  # beyond it squares overflow float32


@dataclass(frozen=True)
class Verdict:
    passed: bool
    reason: str
    indications: tuple[Indication, ...]  # from the strongest down
    threshold: float
    inspected: float  # the share of the pixels that were good and responded
    # (y, x) images, or None where nothing could be inspected
    labels: NDArray[np.int32] | None = field(default=None, repr=False, compare=False)
    score: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    outcome: str = ""  # PASS, FAIL or INCONCLUSIVE; left out, it follows from the other fields
    coverage: float = 0.0  # the share of the part that responded
    sensitivity: float = 0.0  # the reference flaw's contrast-to-noise, over the share asked for
    part: NDArray[np.bool_] | None = field(default=None, repr=False, compare=False)
    responded: NDArray[np.bool_] | None = field(default=None, repr=False, compare=False)
    sensitivity_map: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.outcome:
            found = FAIL if self.indications else INCONCLUSIVE
            object.__setattr__(self, "outcome", PASS if self.passed else found)

    def as_dict(self) -> dict[str, Any]:
        """JSON values, without the images."""
        return {
            "outcome": self.outcome,
            "passed": self.passed,
            "reason": self.reason,
            "threshold": self.threshold,
            "inspected": self.inspected,
            "coverage": self.coverage,
            "sensitivity": self.sensitivity,
            "indications": [
                asdict(each)
                | {
                    "box": list(each.box),
                    "depth_range": each.depth_range and list(each.depth_range),
                }
                for each in self.indications
            ],
        }


def verdict_windows(times: ArrayLike, t_bit: float) -> Windows:
    """The windows of time whose means are all that a verdict needs of a response."""
    seconds = checked_times(times, on_host(times).size)
    return pulse_windows(seconds, checked_pulse(t_bit), _WINDOW_GROWTH)


def inspect_response(
    response: Any,
    times: ArrayLike,
    t_bit: float,
    options: InspectionOptions | None = None,
    *,
    mask: Any = None,
    quality_ok: bool = True,
    origin: tuple[int, int] = (0, 0),
    memory: int = DEFAULT_MEMORY,
    baseline_known: bool = True,
) -> Verdict:
    """Find the indications in a (time, y, x) response to a pulse from time 0 to `t_bit`.

    `mask` is 0 for a good pixel. `origin` is added to the indications' positions.
    """
    cube = as_cube(response)
    seconds = checked_times(times, cube.shape[0])
    windows = verdict_windows(seconds, t_bit)
    return inspect_means(
        windows.operator(seconds).apply(cube, memory)[0]
        if len(windows)
        else np.empty((0, *cube.shape[1:])),
        windows,
        seconds,
        t_bit,
        options,
        mask=mask,
        quality_ok=quality_ok and is_trusted(response),
        origin=origin,
        baseline_known=baseline_known,
    )


def inspect_means(
    means: Any,
    windows: Windows,
    times: ArrayLike,
    t_bit: float,
    options: InspectionOptions | None = None,
    *,
    mask: Any = None,
    quality_ok: bool = True,
    origin: tuple[int, int] = (0, 0),
    baseline_known: bool = True,
    drift: float = 0.0,
    threads: int | None = None,
) -> Verdict:
    """The verdict from a response's (windows, y, x) means over `verdict_windows(times, t_bit)`.

    `drift` is what was taken out of them, as an RMS share of the response's peak.
    """
    options = options or InspectionOptions()
    means = on_host(means).astype(np.float32, copy=False)
    seconds, good = checked_times(times, on_host(times).size), good_pixels(mask, means.shape[1:])
    courses = Courses(windows, seconds, checked_pulse(t_bit), baseline_known, drift)
    try:
        with granting(min(threads or usable_cores(), good.size // _PIXELS_A_THREAD)):
            verdict = _judged(means, good, courses, options, origin)
    except NotInspectableError as error:
        verdict = Verdict(False, f"not inspected: {error}", (), options.threshold, 0.0)
    if quality_ok:
        return verdict
    # A wrong code makes indications of its own, so they fail no part.
    faults = ["the recording failed its quality checks", *[verdict.reason] * (not verdict.passed)]
    return replace(verdict, passed=False, reason="; ".join(faults), outcome=INCONCLUSIVE)


@single_threaded_blas()
def _judged(
    means: NDArray[np.float32],
    good: NDArray[np.bool_],
    courses: Courses,
    options: InspectionOptions,
    origin: tuple[int, int],
) -> Verdict:
    if len(means) < _FEWEST_WINDOWS:
        raise NotInspectableError("the response has too few frames to show a curve's shape")
    is_finite = powers(means) < _LARGEST_SAMPLE**2
    if not is_finite.all():
        good, means = good & is_finite, np.where(is_finite, means, np.float32(0))
    outline = find_outline(means, good, courses, options, origin)
    coverage = np.count_nonzero(outline.responded) / np.count_nonzero(outline.part)
    shadow = outline.part & ~outline.responded & good if coverage < options.coverage else None
    evidence = gather_evidence(means, outline.usable, courses, shadow)
    found = find_regions(evidence, options.threshold)
    indications, labels = describe(means, evidence, found, options, origin)

    pyramids = [found.first] + [found.last] * (found.last is not found.first)
    by_pyramid = in_parallel(lambda each: sensitivity_map(evidence, each, options), pyramids)
    ratios = np.where(found.hidden, by_pyramid[0], by_pyramid[-1])
    ratios, hidden, score = (
        enlarged(each, CELL, whole(good.shape))
        for each in (ratios, found.hidden, np.maximum(*(s.score for s in found.first.scales[:2])))
    )
    ratios *= outline.responded
    rest = outline.part & ~hidden if indications else outline.part
    sensitivity = float(
        np.quantile(
            ratios[rest if rest.any() else outline.part], 1 - options.coverage, method="higher"
        )
    )

    count, limit = len(indications), f"a contrast-to-noise of {options.threshold:g}"
    faults = [f"{count} indication{'s reach' if count > 1 else ' reaches'} {limit}"] * bool(count)
    doubtful = count and all(
        each.contrast_to_noise < _BEYOND_GLOW and evidence.glow[labels == number].any()
        for number, each in enumerate(indications, 1)
    )
    if doubtful:
        faults.append(ON_GLOW)
    if coverage < options.coverage:
        # Under a lamp that is far too weak, the dimmest pixels only seem not to respond.
        usual = float(np.median(ratios[outline.responded]))
        if usual < options.threshold and (heat := heat_needed(evidence, options, usual, 0.5)):
            faults.append(on_sensitivity(rest, outline.part, usual, heat, options))
        faults.append(on_coverage(outline, good, coverage, options))
    elif sensitivity < options.threshold:
        blind = rest & (ratios < options.threshold)
        heat = heat_needed(evidence, options, sensitivity, options.coverage)
        faults.append(on_sensitivity(blind, outline.part, sensitivity, heat, options))
    return Verdict(
        not faults,
        "; ".join(faults) or f"no indication reaches {limit}",
        indications,
        options.threshold,
        float(outline.usable.mean()),
        labels,
        np.where(outline.usable, score, np.nan),
        outcome=INCONCLUSIVE if doubtful else "",
        coverage=float(coverage),
        sensitivity=sensitivity,
        part=outline.part,
        responded=outline.responded,
        sensitivity_map=np.where(outline.part, ratios, np.nan),
    )


def inspect_result(
    result: Any, options: InspectionOptions | None = None, memory: int = DEFAULT_MEMORY
) -> Verdict:
    """The same as `result.inspect(options, memory)`."""
    return result.inspect(options, memory)
