from typing import TYPE_CHECKING, Annotated

from typer import Option

from pnpuct_gpu.cli.options.settings import REGION
from pnpuct_gpu.errors import InputError

if TYPE_CHECKING:
    from pnpuct_gpu.pipeline.map_files import Request

_NAMES = "indications, cnr, tsr, phase, time-phase, components, peak, average, contrast"


def analysis_options(
    analysis: Annotated[
        list[str] | None,
        Option("--analysis", "-a", metavar="NAME,...", help=f"{_NAMES}. [default: indications]"),
    ] = None,
    degree: Annotated[int, Option(help="tsr: of the polynomial.")] = 5,
    until: Annotated[float | None, Option(metavar="SECONDS", help="tsr: end the fit here.")] = None,
    frequencies: Annotated[
        str | None, Option(metavar="HZ,...", help="phase: where. [default: 16 harmonics]")
    ] = None,
    detrend: Annotated[
        bool, Option("--detrend", help="phase: fit a drift as well, for lock-in.")
    ] = False,
    components: Annotated[int, Option(help="components: how many.")] = 6,
    standardise: Annotated[
        bool, Option("--standardise", help="components: scale every curve alike first.")
    ] = False,
    window: Annotated[int, Option(metavar="FRAMES", help="average: an odd number.")] = 5,
    relative: Annotated[
        bool, Option("--relative", help="contrast: as a share of the reference.")
    ] = False,
    reference: Annotated[
        str | None,
        Option(metavar=REGION, help="contrast, cnr: a sound region. [default: the whole image]"),
    ] = None,
    region: Annotated[str | None, Option(metavar=REGION, help="cnr: the flaw.")] = None,
) -> "Request":
    from pnpuct_gpu.pipeline.map_files import Request, analysis_names
    from pnpuct_gpu.prepare.options import as_region

    try:
        hertz = None if frequencies is None else tuple(map(float, frequencies.split(",")))
    except ValueError as error:
        raise InputError(
            f"cannot read the frequencies {frequencies!r}; write them in Hz, like 0.05,0.1"
        ) from error
    return Request(
        analysis_names(analysis or []),
        degree,
        until,
        hertz,
        detrend,
        components,
        standardise,
        window,
        relative,
        reference=None if reference is None else as_region(reference),
        region=None if region is None else as_region(region),
    )
