"""The compact response of one recording: all that its verdict and its drift need of the frames."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.excitation.shots import AnyExcitation, Shot
from pnpuct_gpu.operators.compact import moment_weights, window_means, window_weights
from pnpuct_gpu.operators.drift import DriftPlan, make_drift_plan
from pnpuct_gpu.operators.methods import make_plan, make_preview_plan
from pnpuct_gpu.operators.model import Floats, Plan
from pnpuct_gpu.operators.shots import make_shot_plan
from pnpuct_gpu.operators.weights import Weights
from pnpuct_gpu.prepare.drift import Drift, estimate_drift


@dataclass(frozen=True, eq=False)
class CompactPlan:
    """The sums are the windows' first, then the drift's, and last the DC fit's three moments."""

    weights: Weights
    edges: tuple[int, ...]  # of the windows; none if no verdict is wanted
    plan: Plan | None = None  # of the full response; a plain pulse needs none
    drift_plan: DriftPlan | None = None

    def means(self, sums: NDArray[np.float32]) -> NDArray[np.float32]:
        """(windows, y, x): the response's means."""
        means = sums[: len(self.edges[1:])]
        if self.plan is None or (trend := self.plan.trend) is None:
            return means
        fit = trend.project(sums[-3:].reshape(3, -1).astype(np.float64)).astype(np.float32)
        effect = window_means(self.edges, len(trend.correction)) @ trend.correction
        with np.errstate(all="ignore"):
            return means - (effect.astype(np.float32) @ fit).reshape(means.shape)

    def drift(self, sums: NDArray[np.float32], mask: NDArray[np.uint8]) -> Drift | None:
        if self.drift_plan is None or not self.drift_plan.is_measurable:
            return None
        return estimate_drift(sums[len(self.edges[1:]) :], self.drift_plan, mask)


@lru_cache(maxsize=16)
def coded_plan(
    excitation: AnyExcitation, method: str, start: int, preview: str | None, edges: tuple[int, ...]
) -> CompactPlan:
    """Made once in each process, which is cheaper than sending it with every tile."""
    drift_plan = None
    if isinstance(excitation, Shot):
        plan = make_shot_plan(excitation, start)
        others = moment_weights(plan) if edges else np.zeros((0, plan.input_frames))
    else:
        if preview:
            plan = make_preview_plan(excitation, method, preview)
        else:
            plan = make_plan(excitation, method, start)
        drift_plan = make_drift_plan(excitation, method, start, preview)
        others = drift_plan.frame_weights()
    weights = Weights(np.vstack([window_weights(plan, edges), others]))
    return CompactPlan(weights, edges, plan, drift_plan)


def pulse_plan(start: int, baseline: Floats, edges: tuple[int, ...]) -> CompactPlan:
    means = window_means([start + edge for edge in edges], len(baseline))
    return CompactPlan(Weights(means - baseline), edges)
