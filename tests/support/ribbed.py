"""One part number in three dimensions: a coupon with a rib, a ply drop and a hole."""

from dataclasses import replace
from functools import cache

import pnpuct_gpu as pn
from pnpuct_gpu.simulate import Delamination, Ellipse, Part, Rectangle, Rig, Section, SolidScene
from tests.support.parts import CODE, START
from tests.support.responses import EXCITATION

IMAGE = (64, 80)
DROP, RIB = Section(Rectangle(32, 74, 200, 34), 1.6e-3), Section(Rectangle(32, 28, 200, 6), 5e-3)
COUPON = Part(
    Rectangle(31.5, 39.5, 48, 62),
    2.4e-3,
    1e-3,
    holes=(Ellipse(46, 46, 6, 6),),
    sections=(DROP, RIB),
)
ON_THE_RIB = Delamination(Ellipse(22, 28, 9, 9), 0.8e-3, 2e-3)
ON_THE_DROP = Delamination(Ellipse(24, 58, 6, 6), 0.6e-3, 2e-3)
PLACES = ((1.2, -0.7, 0.4, 1.0), (-0.8, 1.4, -0.5, 0.92), (-0.4, -0.7, 0.1, 1.08))  # mean 0


@cache
def filmed(seed, y=0, x=0, degrees=0, gain=1, *, rig=None, **changes):
    rig = replace(rig or Rig(), shift=(y, x), rotation=degrees, gain=gain)
    scene = SolidScene(replace(COUPON, **changes), IMAGE, rig=rig, power=1200, seed=seed)
    frames = scene.record(EXCITATION, START).frames[:]
    frames.flags.writeable = False
    return frames


def good_parts(**changes):
    return [filmed(seed, *place, **changes) for seed, place in enumerate(PLACES)]


def flawed():
    return filmed(20, 3, -4, flaws=(ON_THE_RIB, ON_THE_DROP))


@cache
def golden():
    return pn.teach(good_parts(), **CODE, pixel_size=1)
