from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from pnpuct_gpu.cli.console import progress_bar, say, show, show_json
from pnpuct_gpu.cli.options.cluster import cluster_options, cluster_settings
from pnpuct_gpu.cli.options.flags import as_words, given_flags
from pnpuct_gpu.cli.options.groups import AsJson, Overwrite, with_options
from pnpuct_gpu.cli.options.settings import settings_options

if TYPE_CHECKING:
    from pnpuct_gpu.parallel.connecting import ClusterOptions
    from pnpuct_gpu.pipeline.settings import Settings


@with_options(settings=settings_options, machines=cluster_options)
def process(
    context: Context,
    recording: Annotated[Path, Argument(help="A file or a folder of frames.")],
    output: Annotated[Path, Option("--output", "-o", help="The result: .h5 or .zarr.")],
    settings: "Settings",
    machines: "ClusterOptions",
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Compute a recording's response to one pulse."""
    from pnpuct_gpu.io.writers.publishing import require_writable
    from pnpuct_gpu.parallel.connecting import connected
    from pnpuct_gpu.pipeline.files import process_file

    settings = replace(cluster_settings(settings, machines), flags=as_words(given_flags(context)))
    require_writable(output, overwrite, [recording, settings.second])  # before workers start
    with connected(machines, say) as cluster, progress_bar(recording.name) as progress:
        summary = process_file(
            recording, output, settings, overwrite=overwrite, progress=progress, cluster=cluster
        )
    for warning in summary.warnings:
        say(f"warning: {warning}")
    if as_json:
        show_json(asdict(summary))
        return
    say(f"back end: {summary.backend} ({summary.backend_reason})")
    frames, height, width = summary.shape
    made = f"{frames} frames of {height}x{width} by {summary.method}"
    show(f"{output}: {made} in {summary.seconds:.2f} s")
    if summary.verdict:
        show(f"{'pass' if summary.verdict['passed'] else 'fail'}: {summary.verdict['reason']}")
