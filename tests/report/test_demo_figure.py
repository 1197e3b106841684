from types import SimpleNamespace

from pnpuct_gpu.report.demo_figure import found_and_true
from pnpuct_gpu.simulate import Delamination, Ellipse, Part, Rectangle, SolidScene


def test_the_table_hides_neither_a_false_call_nor_a_missed_flaw():
    flaws = [Delamination(Ellipse(10, 10, 8, 8), 5e-4), Delamination(Ellipse(10, 30, 6, 6), 1e-3)]
    scene = SolidScene(Part(Rectangle.filling((20, 40)), flaws=flaws), (20, 40))
    indications = [
        SimpleNamespace(y=3, x=20, diameter=2e-3, depth=None, depth_range=None),
        SimpleNamespace(y=10.4, x=29.2, diameter=5.5e-3, depth=0.9e-3, depth_range=(8e-4, 12e-4)),
    ]
    assert found_and_true(SimpleNamespace(indications=indications), scene) == [
        ["1", "2.0", "none", "none", "", "none"],
        ["2", "5.5", "6.0", "0.90", "0.80-1.20", "1.00"],
        ["missed", "none", "8.0", "none", "", "0.50"],
    ]
