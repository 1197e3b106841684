from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from pnpuct_gpu.cli.options.backend import backend_options
from pnpuct_gpu.cli.options.groups import with_options
from pnpuct_gpu.cli.options.heating import ShotName, Window
from pnpuct_gpu.cli.options.inspection import inspection_options
from pnpuct_gpu.cli.options.preparing import preparing_options
from pnpuct_gpu.cli.options.reading import reading_options
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.units import parse_bytes

if TYPE_CHECKING:
    from pnpuct_gpu.analysis.verdict import InspectionOptions
    from pnpuct_gpu.backends.selection import BackendOptions
    from pnpuct_gpu.io.recording import ReadOptions
    from pnpuct_gpu.pipeline.settings import Settings
    from pnpuct_gpu.prepare.options import PrepareOptions

Method = Annotated[str, Option(metavar="NAME", help="matched, cyclic or lstsq.")]
Memory = Annotated[str, Option(metavar="SIZE", help="The budget for tiles in memory.")]


def _for_one_recording(context: Context, second: str | None) -> str | None:
    if second is not None and context.info_name == "batch":
        raise InputError(
            "--second would pair every recording with one file; list the pairs in a manifest "
            "with a column named second"
        )
    return second


@with_options(
    preparing=preparing_options,
    reading=reading_options,
    backend=backend_options,
    inspection=inspection_options,
)
def settings_options(
    *,
    preparing: "PrepareOptions",
    excitation: ShotName = None,
    window: Window = None,
    second: Annotated[
        str | None,
        Option(
            metavar="FILE", help="The other recording of a Golay pair.", callback=_for_one_recording
        ),
    ] = None,
    method: Method = "matched",
    preview: Annotated[
        str | None, Option(metavar="MODE", help="One frame a bit only: pick or average.")
    ] = None,
    inspection: "InspectionOptions | None",
    reading: "ReadOptions",
    backend: "BackendOptions",
    memory: Memory = "1GB",
) -> "Settings":
    from pnpuct_gpu.pipeline.settings import Settings

    preparing = replace(preparing, shot=excitation, window=window)
    inspector = None
    if inspection is not None:
        from pnpuct_gpu.analysis.inspector import Inspector

        inspector = Inspector(inspection)
    budget, other = parse_bytes(memory), None if second is None else Path(second).absolute()
    return Settings(reading, preparing, method, preview, backend, budget, inspector, second=other)
