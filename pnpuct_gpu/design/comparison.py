"""One simulated sample under each excitation, at equal peak power and equal time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis import contrast_to_noise
from pnpuct_gpu.design.comparison_candidates import Candidate, candidates_for
from pnpuct_gpu.errors import positive_number
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.simulate import Camera, Scene, nine_flaw_panel
from pnpuct_gpu.threads import single_threaded_blas

_IMAGE = (64, 80)  # about thirty pixels lie wholly over each flaw
_WHOLLY = 0.99


@dataclass(frozen=True, eq=False)
class Score:
    entry: Candidate
    energy: float  # J/m^2
    peak_rise: float  # K, over the sound part
    error: float | None  # the worst without noise, as a share of the true response's peak
    noisy_error: float | None  # the RMS of single pixels with noise, likewise
    contrast_to_noise: list[float]  # by flaw
    times: Floats
    curve: Floats  # the sound part's output without noise
    truth: Floats | None

    def as_json(self) -> dict[str, object]:
        candidate = self.entry
        return {
            "name": candidate.name,
            "excitation": str(candidate.excitation),
            "processing": candidate.processing,
            "seconds": sum(map(len, candidate.levels)) / candidate.excitation.fps,
            "pulse": candidate.pulse,
            "energy": self.energy,
            "peak_rise": self.peak_rise,
            "sidelobe": candidate.sidelobe,
            "error": self.error,
            "noisy_error": self.noisy_error,
            "contrast_to_noise": self.contrast_to_noise,
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    reference: Excitation
    scene: Scene
    span: float  # the seconds of response over which errors are taken
    scores: list[Score]

    @property
    def depths(self) -> list[float]:
        """In mm."""
        return [1000 * flaw.depth for flaw in self.scene.panel.flaws]

    def __str__(self) -> str:
        scene = self.scene
        return (
            f"Simulated: {1000 * scene.panel.thickness:g} mm of carbon fibre with nine "
            f"delaminations, {self.reference.duration:g} s at up to {scene.power:g} W/m2, "
            f"{self.reference.fps:g} frames/s, noise of {scene.camera.noise:g} counts"
        )


def sample_scene(thickness: float, power: float, noise: float, seed: int) -> Scene:
    """Even heating and a camera that never clips, so that only its noise hides a flaw."""
    panel = replace(nine_flaw_panel(_IMAGE, thickness), unevenness=0)
    return Scene(panel, Camera(noise=positive_number("noise", noise), bits=None), power, seed)


def compare_excitations(
    reference: Excitation,
    scene: Scene,
    window: str = "none",
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Every excitation gets the time and the frame rate of `reference`."""
    candidates = candidates_for(reference, window)
    span = min(each.response_frames for each in candidates)
    scores = []
    with single_threaded_blas():  # more threads only slow such small products
        for candidate in candidates:
            scores.append(_score(candidate, scene, reference.frames_per_bit, span))
            if progress:
                progress(len(scores), len(candidates))
    return Comparison(reference, scene, span / reference.fps, scores)


def _score(candidate: Candidate, scene: Scene, bit: int, span: int) -> Score:
    """`bit` frames give the baseline, and as many are averaged for the contrast-to-noise."""
    fps, walls = candidate.excitation.fps, scene.panel.walls()
    scale = scene.power * scene.camera.counts_per_kelvin
    runs = [np.pad(levels, (bit, 0)) for levels in candidate.levels]
    rises = [np.column_stack([scale * wall.response(run, fps) for wall in walls]) for run in runs]
    ideal = candidate.process(rises, bit)
    noisy = candidate.process([scene.film(run, fps, take=n)[:] for n, run in enumerate(runs)], bit)
    sound, *flaws = scene.panel.coverage > _WHOLLY

    times = np.arange(len(ideal)) / fps
    truth = error = noisy_error = None
    if candidate.pulse is not None:
        truth = scale * walls[0].pulse_response(times, candidate.pulse)
        peak = truth.max()
        error = float(np.abs(ideal[:span, 0] - truth[:span]).max() / peak)
        noisy_error = math.sqrt(np.square(noisy[:span, sound] - truth[:span, None]).mean()) / peak
    return Score(
        candidate,
        energy=scene.power * sum(float(run.sum()) for run in runs) / fps,
        peak_rise=max(float(rise[:, 0].max()) for rise in rises) / scene.camera.counts_per_kelvin,
        error=error,
        noisy_error=noisy_error,
        contrast_to_noise=[
            _best_ratio(noisy, ideal[:, wall] - ideal[:, 0], flaw, sound, bit)
            for wall, flaw in enumerate(flaws, 1)
        ],
        times=times,
        curve=ideal[:, 0],
        truth=truth,
    )


def _best_ratio(noisy: NDArray, contrast: Floats, flaw: NDArray, sound: NDArray, bit: int) -> float:
    """The moment is chosen without noise, since the best of many noisy ones would flatter."""
    means = np.convolve(contrast, np.ones(bit), "valid")
    first = int(np.abs(means).argmax())
    image = noisy[first : first + bit].mean(axis=0)
    return float(np.sign(means[first]) * contrast_to_noise(image, flaw, sound))
