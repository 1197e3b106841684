"""The part of `pnpuct demo`."""

from pnpuct_gpu.simulate.solid.part import Delamination, Part
from pnpuct_gpu.simulate.solid.rig import Lamp, Rig
from pnpuct_gpu.simulate.solid.scene import SolidScene
from pnpuct_gpu.simulate.solid.shapes import Ellipse, Polygon, Rectangle
from pnpuct_gpu.simulate.solid.surface import Mark, Surface


def demo_coupon() -> SolidScene:
    """Carbon fibre with a cut corner, a hole, a label, a pencil line and five delaminations."""
    label = Mark(Rectangle(99, 42, 13, 26, angle=4), emissivity=0.7)
    pencil_line = Mark(Rectangle(62, 112, 1.2, 44, angle=-12), emissivity=0.7)
    part = Part(
        Polygon(((13.2, 12.4), (10.8, 147.3), (90.5, 148.7), (115.2, 124.6), (117.2, 14.2))),
        pixel_size=0.8e-3,
        holes=(Ellipse(32, 124, 14, 14),),
        flaws=(
            Delamination(Ellipse(35, 42, 13, 13), 0.47e-3),
            Delamination(Ellipse(35, 84, 8, 8), 0.7e-3),
            Delamination(Ellipse(69, 69, 14, 21, angle=25), 0.93e-3),
            Delamination(Rectangle(92, 106, 15, 15, angle=10), 1.4e-3),
            Delamination(Ellipse(68, 16, 17, 17), 0.7e-3),  # open to the edge
        ),
        surface=Surface(0.92, weave=0.03, pitch=7, grain=0.01, marks=(label, pencil_line)),
    )
    rig = Rig(standing=3, background=0.03, blur=0.5, shake=0.03, flicker=1, bad_pixels=0.0003)
    return SolidScene(part, (128, 160), Lamp(unevenness=0.4), rig)
