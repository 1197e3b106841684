from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pnpuct_gpu.cli.console import progress_bar, show, show_json
from pnpuct_gpu.cli.declarations import Option
from pnpuct_gpu.cli.options.groups import AsJson, Overwrite, titled, with_options
from pnpuct_gpu.cli.options.heating import files_for, heating_options
from pnpuct_gpu.cli.options.scene import scene_options

if TYPE_CHECKING:
    from pnpuct_gpu.excitation.shots import AnyExcitation
    from pnpuct_gpu.simulate.scene import AnyScene
    from pnpuct_gpu.simulate.solid.scene import SolidScene


@with_options(
    excitation=titled("The heating", heating_options), scene=titled("The part", scene_options)
)
def simulate(
    output: Annotated[Path, Option("--output", "-o", help="The recording, as HDF5.")],
    excitation: "AnyExcitation",
    scene: "AnyScene",
    lead_in: Annotated[int, Option(help="Cold frames before the heating starts.")] = 0,
    truth: Annotated[bool, Option(help="Also store the true pulse response.")] = True,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Write a simulated recording of a carbon-fibre part.

    The defaults are the paper's cube: code ls31-, 2480 frames of 256x320, of a one-dimensional
    panel. --layout or --rig gives a random part in three dimensions. A Golay pair goes to two
    files, NAME-a.h5 and NAME-b.h5.
    """
    from pnpuct_gpu.io.writers.publishing import require_writable
    from pnpuct_gpu.simulate import SolidScene, save_simulation

    files = files_for(excitation, output)
    for path in files:
        require_writable(path, overwrite)
    frames, (height, width) = lead_in + excitation.total_frames, scene.image_shape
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
                **(_truth(scene) if isinstance(scene, SolidScene) else {}),
            }
        )
    elif isinstance(scene, SolidScene):
        _show_truth(scene)


def _truth(scene: "SolidScene") -> dict[str, Any]:
    part = scene.part
    return {
        "thickness": part.thickness,
        "pixel_size": part.pixel_size,
        "diffusivity": part.material.diffusivity,
        "flaws": scene.describe()["flaws"],
    }


def _show_truth(scene: "SolidScene") -> None:
    part = scene.part
    show(
        f"{1000 * part.thickness:.3g} mm thick; inspect it with --pixel-size "
        f"{1000 * part.pixel_size:.3g} --diffusivity {part.material.diffusivity:.3g}"
    )
    for flaw in scene.flaws:
        show(
            f"{flaw.kind} at y {flaw.y:.1f}, x {flaw.x:.1f}: {1000 * flaw.diameter:.1f} mm across, "
            f"{1000 * flaw.depth:.2f} mm deep{', open to the edge' * flaw.open_to_edge}"
            f"{', not heated' * (not flaw.heated)}"
        )
