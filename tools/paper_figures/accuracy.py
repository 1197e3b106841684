"""How far each method is from the true pulse response, on an ideal rig and on a real one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import pnpuct_gpu as pn
from pnpuct_gpu.operators.methods import METHODS
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.simulate import Scene, Wall, plate

from .experiments import EXCITATIONS, FPS, PANEL, label
from .table import Table, percent

USUAL = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=FPS)
RUNS = {
    **{label(each): each for each in (*EXCITATIONS, USUAL)},
    f"{label(USUAL)}, 4 periods": replace(USUAL, periods=4),
}
SOUND, OVER_D5 = PANEL.walls()[0], PANEL.walls()[5]
SAMPLES = {"half-space": plate(math.inf), "2.8 mm plate": SOUND, "1 mm plate": plate(1e-3)}
_DROOP_SECONDS = 20.0
_LATE_SECONDS = 20
_CELLS = f"Each cell gives {' / '.join(METHODS)}, in %."


@dataclass(frozen=True)
class Rig:
    """Departures from a linear, time-invariant measurement."""

    drift: float = 0.0  # kelvin a minute, of the room or the camera's offset
    droop: float = 0.0  # the share of its power that the lamp loses as it warms up
    curvature: float = 0.0  # by what share the camera reads too high, for each kelvin of rise

    def film(self, wall: Wall, excitation: pn.Excitation) -> Floats:
        """One pixel in kelvin, without noise, at the simulator's usual power."""
        times = np.arange(excitation.total_frames) / excitation.fps
        power = Scene.power * (1 + self.droop * np.expm1(-times / _DROOP_SECONDS))
        rise = wall.response(power * excitation.frame_levels(), excitation.fps)
        return rise * (1 + self.curvature * rise) + self.drift * times / 60


IDEAL = Rig()
RIGS = {
    "ideal": IDEAL,
    "drift of +0.1 K/min": Rig(drift=0.1),
    "drift of -0.1 K/min": Rig(drift=-0.1),
    "drift of +0.5 K/min": Rig(drift=0.5),
    "lamp droops by 2 %": Rig(droop=0.02),
    "lamp droops by 10 %": Rig(droop=0.1),
    "camera bends by 0.5 %/K": Rig(curvature=0.005),
    "camera bends by 2 %/K": Rig(curvature=0.02),
}


def tables() -> list[Table]:
    return [_by_sample(), _cooling(), _by_rig()]


def response_and_truth(
    wall: Wall, excitation: pn.Excitation, rig: Rig, method: str
) -> tuple[Floats, Floats]:
    """The truth is that of an ideal rig."""
    response = pn.trace_pixel(rig.film(wall, excitation), excitation, method).response
    return response, Scene.power * wall.pulse_response(
        excitation.response_times(), excitation.t_bit
    )


def error(wall: Wall, excitation: pn.Excitation, rig: Rig, method: str) -> float:
    """The largest difference from the truth, as a share of the truth's peak."""
    return _worst(*response_and_truth(wall, excitation, rig, method))


def contrast_error(excitation: pn.Excitation, rig: Rig, method: str) -> float:
    """The same for the response over flaw D5 less that of the sound plate."""
    over, beside = (response_and_truth(each, excitation, rig, method) for each in (OVER_D5, SOUND))
    return _worst(over[0] - beside[0], over[1] - beside[1])


def rewarming(response: Floats, excitation: pn.Excitation) -> float:
    """The most by which the cooling climbs again, as a share of the peak."""
    cooling = response[excitation.frames_per_bit :]
    return float((cooling - np.minimum.accumulate(cooling)).max() / response.max())


def _by_sample() -> Table:
    rows = [
        [name, *(_cell(partial(error, wall, excitation, IDEAL)) for wall in SAMPLES.values())]
        for name, excitation in RUNS.items()
    ]
    return Table(f"The largest error over the true peak. {_CELLS}", ["run", *SAMPLES], rows)


def _cooling() -> Table:
    rows = []
    for name, excitation in RUNS.items():
        response, truth = response_and_truth(SOUND, excitation, IDEAL, "matched")
        late = round(_LATE_SECONDS * excitation.fps)
        climb, contrast = (
            rewarming(response, excitation),
            contrast_error(excitation, IDEAL, "matched"),
        )
        rows.append(
            [name, f"{response[late] / truth[late]:.2f}", percent(climb), percent(contrast)]
        )
    header = [
        "run",
        f"at {_LATE_SECONDS} s, over the truth",
        "climbs again by",
        "error of D5's contrast",
    ]
    return Table("The cooling of the 2.8 mm plate, by matched.", header, rows)


def _by_rig() -> Table:
    samples = ("half-space", "2.8 mm plate")
    rows = [
        [
            name,
            *(_cell(partial(error, SAMPLES[sample], USUAL, rig)) for sample in samples),
            _cell(partial(contrast_error, USUAL, rig)),
        ]
        for name, rig in RIGS.items()
    ]
    title = f"The largest error of {label(USUAL)} on imperfect rigs. {_CELLS}"
    return Table(title, ["rig", *samples, "D5's contrast"], rows)


def _cell(measure: Callable[[str], float]) -> str:
    return " / ".join(percent(measure(method)).removesuffix(" %") for method in METHODS)


def _worst(measured: Floats, truth: Floats) -> float:
    return float(np.abs(measured - truth).max() / np.abs(truth).max())
