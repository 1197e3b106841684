from pathlib import Path
from typing import Annotated

from typer import Option

from pnpuct_gpu.cli.console import progress_bar, say, show
from pnpuct_gpu.cli.responses import show_verdict


def demo(
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the demo's files.")
    ] = Path("pnpuct-demo"),
) -> None:
    """Simulate a flawed panel, process it, and end with a figure and a report."""
    from pnpuct_gpu import Excitation, inspect, legendre, open_recording, process
    from pnpuct_gpu.io.failures import writing
    from pnpuct_gpu.io.writers.publishing import published
    from pnpuct_gpu.report.demo_figure import save_demo_figure
    from pnpuct_gpu.simulate import Scene, nine_flaw_panel, save_simulation

    scene = Scene(nine_flaw_panel((128, 160)))
    excitation = Excitation(legendre(31, first=-1), t_bit=1, fps=10)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    recording = output / "demo-panel.h5"
    say(f"simulating a panel with nine delaminations: {excitation}")
    save_simulation(recording, scene, excitation, overwrite=True)
    responses = {}
    for method in ("matched", "lstsq"):
        say(f"processing by {method} (the first run also compiles the kernels)")
        result = output / f"demo-{method}.h5"
        with progress_bar(method) as progress:
            made = process(
                recording, method=method, output=result, overwrite=True, progress=progress
            )
        responses[method] = made.response

    result, figure, page = (output / name for name in ("demo-matched.h5", "demo.png", "demo.html"))
    diffusivity = scene.panel.material.diffusivity
    verdict = inspect(result, diffusivity=diffusivity, report=page, overwrite=True)
    with published(figure, overwrite=True) as draft, open_recording(recording) as raw:
        save_demo_figure(draft, scene, excitation, raw.frames, responses, verdict)
    show_verdict(verdict, made.units)
    show(str(figure))
    say("the report, to open in a browser:")
    show(str(page))
