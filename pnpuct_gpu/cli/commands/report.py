from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pnpuct_gpu.cli.console import show, show_json
from pnpuct_gpu.cli.options.groups import AsJson, Overwrite, with_options
from pnpuct_gpu.cli.options.inspection import default_inspection_options
from pnpuct_gpu.cli.options.source import source_options
from pnpuct_gpu.cli.responses import opened, report_command, show_verdict
from pnpuct_gpu.errors import InputError

if TYPE_CHECKING:
    from pnpuct_gpu.analysis.verdict import InspectionOptions
    from pnpuct_gpu.pipeline.pulses import SourceOptions


@with_options(inspection=default_inspection_options, options=source_options)
def report(
    path: Annotated[Path, Argument(help="A result, or a recording of one plain pulse.")],
    output: Annotated[Path, Option("--output", "-o", help="The page: .html.")],
    inspection: "InspectionOptions",
    options: "SourceOptions",
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Write one HTML page with the response, its maps and the indications."""
    from pnpuct_gpu.io.writers.publishing import published
    from pnpuct_gpu.report.page import render_page

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is a web page; end the name {output} in .html")
    with opened(path, options) as source, published(output, overwrite, [path]) as draft:
        verdict = source.inspect(inspection, options.memory)
        command = report_command(path, output, options, inspection)
        draft.write_bytes(render_page(path.name, source, verdict, command, options.memory))
    if as_json:
        show_json(
            {
                "input": path,
                "output": output,
                "bytes": output.stat().st_size,
                "quality_ok": source.quality_ok,
                "warnings": source.warnings,
                "verdict": verdict.as_dict(),
            }
        )
        return
    show_verdict(verdict, source.units)
    show(str(output))
