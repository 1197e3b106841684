"""Simulated thermograms: one-dimensional panels, three-dimensional parts, rigs and a camera."""

from pnpuct_gpu.simulate.camera import Camera
from pnpuct_gpu.simulate.conduction import CFRP, Layer, Material, Wall, plate
from pnpuct_gpu.simulate.files import save_simulation
from pnpuct_gpu.simulate.panel import Flaw, Panel, nine_flaw_panel
from pnpuct_gpu.simulate.scene import Scene
from pnpuct_gpu.simulate.solid.part import Delamination, Inclusion, Part, Section
from pnpuct_gpu.simulate.solid.random_parts import LAYOUTS
from pnpuct_gpu.simulate.solid.random_scenes import RIGS, random_scene
from pnpuct_gpu.simulate.solid.rig import Lamp, Rig
from pnpuct_gpu.simulate.solid.scene import SolidScene
from pnpuct_gpu.simulate.solid.shapes import Ellipse, Polygon, Rectangle
from pnpuct_gpu.simulate.solid.surface import Mark, Surface

__all__ = [
    "CFRP",
    "LAYOUTS",
    "RIGS",
    "Camera",
    "Delamination",
    "Ellipse",
    "Flaw",
    "Inclusion",
    "Lamp",
    "Layer",
    "Mark",
    "Material",
    "Panel",
    "Part",
    "Polygon",
    "Rectangle",
    "Rig",
    "Scene",
    "Section",
    "SolidScene",
    "Surface",
    "Wall",
    "nine_flaw_panel",
    "plate",
    "random_scene",
    "save_simulation",
]
