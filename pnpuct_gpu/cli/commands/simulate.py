from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pnpuct_gpu.cli.console import progress_bar, show, show_json
from pnpuct_gpu.cli.options.groups import AsJson, Overwrite, with_options
from pnpuct_gpu.cli.options.heating import files_for, heating_options
from pnpuct_gpu.cli.options.scene import scene_options

if TYPE_CHECKING:
    from pnpuct_gpu.excitation.shots import AnyExcitation
    from pnpuct_gpu.simulate.scene import Scene


@with_options(excitation=heating_options, scene=scene_options)
def simulate(
    output: Annotated[Path, Option("--output", "-o", help="The recording, as HDF5.")],
    excitation: "AnyExcitation",
    scene: "Scene",
    lead_in: Annotated[int, Option(help="Cold frames before the heating starts.")] = 0,
    truth: Annotated[bool, Option(help="Also store the true pulse response.")] = True,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Write a simulated recording of a carbon-fibre panel.

    The defaults are the paper's cube: code ls31-, 2480 frames of 256x320. A Golay pair goes to
    two files, NAME-a.h5 and NAME-b.h5.
    """
    from pnpuct_gpu.io.writers.publishing import require_writable
    from pnpuct_gpu.simulate import save_simulation

    files = files_for(excitation, output)
    for path in files:
        require_writable(path, overwrite)
    frames, (height, width) = lead_in + excitation.total_frames, scene.panel.shape
    for path, played in files.items():
        with progress_bar("simulating") as progress:
            save_simulation(
                path,
                scene,
                played,
                lead_in=lead_in,
                truth=truth,
                overwrite=overwrite,
                progress=progress,
            )
        if not as_json:
            show(f"{path}: {frames} simulated frames of {height}x{width}; {played}")
    if as_json:
        show_json(
            {
                **dict(zip(("output", "second"), files, strict=False)),
                "shape": [frames, height, width],
                "excitation": str(excitation),
                "simulated": True,
            }
        )
