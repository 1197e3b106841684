from pathlib import Path
from typing import Annotated

from pnpuct_gpu.cli.console import progress_bar, say, show
from pnpuct_gpu.cli.declarations import Option
from pnpuct_gpu.cli.responses import show_verdict


def demo(
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the demo's files.")
    ] = Path("pnpuct-demo"),
) -> None:
    """Simulate a flawed coupon, inspect it, and end with a figure and a report."""
    from pnpuct_gpu import Excitation, legendre, open_recording, process
    from pnpuct_gpu.api import inspected_result
    from pnpuct_gpu.excitation.waveform import LEAD_IN
    from pnpuct_gpu.io.failures import writing
    from pnpuct_gpu.io.writers.publishing import published
    from pnpuct_gpu.report.demo_figure import save_demo_figure
    from pnpuct_gpu.simulate import save_simulation
    from pnpuct_gpu.simulate.coupon import demo_coupon

    scene = demo_coupon()
    excitation = Excitation(legendre(31, first=-1), t_bit=1, fps=10)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    recording = output / "demo-panel.h5"
    say(f"simulating a coupon with five delaminations: {excitation}")
    save_simulation(recording, scene, excitation, lead_in=LEAD_IN, overwrite=True)
    responses = {}
    for method in ("matched", "lstsq"):
        say(f"processing by {method} (the first run also compiles the kernels)")
        result = output / f"demo-{method}.h5"
        with progress_bar(method) as progress:
            made = process(
                recording, method=method, output=result, overwrite=True, progress=progress
            )
        responses[method] = made.response

    result, figure, page = (output / name for name in ("demo-lstsq.h5", "demo.png", "demo.html"))
    inspected = inspected_result(
        result,
        part="auto",
        pixel_size=1000 * scene.part.pixel_size,
        diffusivity=scene.part.material.diffusivity,
        report=page,
        overwrite=True,
    )
    verdict = inspected.verdict
    assert verdict is not None
    with published(figure, overwrite=True) as draft, open_recording(recording) as raw:
        save_demo_figure(draft, scene, excitation, raw.frames[LEAD_IN:], responses, verdict)
    show_verdict(inspected)
    show(str(figure))
    say("the report, to open in a browser:")
    show(str(page))
