"""Small simulated recordings whose verdicts are plain: strong heat on a one-dimensional panel."""

import numpy as np

import pnpuct_gpu as pn
from pnpuct_gpu.simulate import Panel, Scene
from tests.support.responses import EXCITATION, FLAWS, IMAGE

START = 8
CODE = {"code": "ls31-", "t_bit": 1, "fps": 5, "start": START}
PULSE = pn.shot("pulse:length=2,cooling=30", 5)


def frames_of(flaws=FLAWS, excitation=EXCITATION, power=3000, image=IMAGE):
    scene = Scene(Panel(image, flaws=tuple(flaws)), power=power)
    return scene.record(excitation, START).frames[:]


def saved(path, frames):
    np.save(path, frames)
    return path


def as_flags(arguments):
    return [f"--{name.replace('_', '-')}={value}" for name, value in arguments.items()]


def assert_finds(verdict, flaws=FLAWS):
    """Those flaws and nothing else, in a `Verdict` or its JSON."""
    verdict = verdict if isinstance(verdict, dict) else verdict.as_dict()
    assert (verdict["outcome"], verdict["passed"]) == ("fail", False), verdict["reason"]
    places = sorted((each["y"], each["x"]) for each in verdict["indications"])
    np.testing.assert_allclose(places, sorted((each.y, each.x) for each in flaws), atol=1)
