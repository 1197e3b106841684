"""Pass, fail or inconclusive. A part passes only if it was inspected and nothing was found."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.analysis.cubes import as_cube, checked_pulse, checked_times, good_pixels
from pnpuct_gpu.analysis.detection.evidence import NotInspectableError
from pnpuct_gpu.analysis.detection.indications import Indication, survey
from pnpuct_gpu.analysis.detection.options import InspectionOptions
from pnpuct_gpu.analysis.windows import Windows, pulse_windows
from pnpuct_gpu.io.untrusted import is_trusted
from pnpuct_gpu.parallel.array_kinds import on_host
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY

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
_NEARLY_ALL = 0.95
_WINDOW_GROWTH = 1.4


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
            "indications": [asdict(each) | {"box": list(each.box)} for each in self.indications],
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
) -> Verdict:
    """The verdict from a response's (windows, y, x) means over `verdict_windows(times, t_bit)`."""
    options = options or InspectionOptions()
    means = on_host(means).astype(np.float32, copy=False)
    seconds, good = checked_times(times, on_host(times).size), good_pixels(mask, means.shape[1:])
    faults = [] if quality_ok else ["the recording failed its quality checks"]
    try:
        found = survey(means, windows, seconds, checked_pulse(t_bit), options, good, origin)
    except NotInspectableError as error:
        reason = "; ".join([*faults, f"not inspected: {error}"])
        return Verdict(False, reason, (), options.threshold, 0.0)
    count = len(found.indications)
    limit = f"a contrast-to-noise of {options.threshold:g}"
    if count:
        faults.append(f"{count} indication{'s reach' if count > 1 else ' reaches'} {limit}")
    inspected = float(np.isfinite(found.score).mean())
    reason = "; ".join(faults) or f"no indication reaches {limit}"
    if inspected < _NEARLY_ALL:
        reason += f"; only {inspected:.0%} of the image could be inspected"
    return Verdict(
        not faults,
        reason,
        found.indications,
        options.threshold,
        inspected,
        found.labels,
        found.score,
        "" if quality_ok else INCONCLUSIVE,  # a wrong code makes indications of its own
        coverage=inspected,
    )


def inspect_result(
    result: Any, options: InspectionOptions | None = None, memory: int = DEFAULT_MEMORY
) -> Verdict:
    """The same as `result.inspect(options, memory)`."""
    return result.inspect(options, memory)
