from pathlib import Path
from typing import Annotated

from pnpuct_gpu.cli.console import progress_bar, say, show, show_json
from pnpuct_gpu.cli.declarations import Argument, Option
from pnpuct_gpu.cli.options.groups import (
    Arguments,
    AsJson,
    Overwrite,
    passed_on,
    titled,
    with_options,
)
from pnpuct_gpu.cli.options.settings import qualify_options
from pnpuct_gpu.cli.wildcards import expanded


def _planting(
    plant: Annotated[
        int | None, Option(metavar="N", help="Simulate so many flaws in sound parts. Try 100.")
    ] = None,
    thickness: Annotated[float | None, Option(metavar="MM", help="Of the wall.")] = None,
    depths: Annotated[
        str | None, Option(metavar="MIN:MAX", help="In mm. [default: a tenth to half of the wall]")
    ] = None,
    sizes: Annotated[
        str | None, Option(metavar="MIN:MAX", help="Diameters in mm. [default: 1.5 to 12 pixels]")
    ] = None,
    anisotropy: Annotated[
        float | None, Option(help="Conductivity along the wall over that through it. [default: 6]")
    ] = None,
    seed: Annotated[
        int | None, Option(help="Of the flaws' places and depths. [default: 0]")
    ] = None,
) -> None: ...


@with_options(arguments=passed_on(titled("Without flawed parts", _planting), qualify_options))
def qualify(
    *,
    parts: Annotated[list[Path], Argument(help="Recordings, results, or a batch's verdict files.")],
    flaws: Annotated[
        Path | None, Option(metavar="TABLE.csv", help="Their known flaws: part, y, x, size (mm).")
    ] = None,
    picture: Annotated[Path | None, Option(help="Also draw the curves: .png.")] = None,
    arguments: Arguments,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Give the probability of detection (POD) against size, and the rate of false calls."""
    from pnpuct_gpu import part_numbers

    with progress_bar("qualifying") as progress:
        study = part_numbers.qualify(
            expanded(parts),
            flaws,
            picture=picture,
            overwrite=overwrite,
            progress=progress,
            tell=say,
            **arguments,
        )
    if as_json:
        show_json(study.as_dict())
        return
    for line in study.lines():
        show(line)
