from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from pnpuct_gpu.cli.batch_progress import batch_progress
from pnpuct_gpu.cli.console import say, show, show_json
from pnpuct_gpu.cli.options.cluster import cluster_options, cluster_settings
from pnpuct_gpu.cli.options.flags import Flags, as_words, given_flags, parse_settings, setting_kinds
from pnpuct_gpu.cli.options.groups import AsJson, with_options
from pnpuct_gpu.cli.options.settings import settings_options

if TYPE_CHECKING:
    from pnpuct_gpu.parallel.connecting import ClusterOptions
    from pnpuct_gpu.pipeline.settings import Settings


@with_options(settings=settings_options, machines=cluster_options)
def batch(
    context: Context,
    inputs: Annotated[
        list[str], Argument(help="Recordings, folders, patterns, or manifests (.csv, .tsv, .json).")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The folder that mirrors the inputs.")],
    settings: "Settings",
    machines: "ClusterOptions",
    zarr: Annotated[bool, Option("--zarr", help="Write Zarr instead of HDF5.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Do everything again, and replace whatever is in the way.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Process many recordings, doing only what is missing or has changed."""
    from pnpuct_gpu.batch.listing import list_items
    from pnpuct_gpu.batch.outcomes import FAILED, SUMMARY_NAMES, summarise
    from pnpuct_gpu.batch.running import run_batch
    from pnpuct_gpu.parallel.connecting import connected

    common = given_flags(context)

    def settings_for(own: Flags) -> "Settings":
        chosen = (
            parse_settings({**common, **own}) if own else replace(settings, flags=as_words(common))
        )
        return cluster_settings(chosen, machines)

    suffix = ".zarr" if zarr else ".h5"
    items = list_items(inputs, output, suffix, overwrite, setting_kinds(), settings_for)
    with connected(machines, say) as cluster, batch_progress(items) as report:
        if cluster is None and settings.backend.name == "cuda":
            settings.backend.select()  # one message, not one for each file
        outcomes = run_batch(items, output, cluster, report)
    summary = summarise(outcomes)
    if as_json:
        show_json(summary)
    else:
        counts = summary["counts"] | {
            "failed their quality checks": sum(each.quality_ok is False for each in outcomes),
            "passed inspection": sum(each.passed is True for each in outcomes),
            "failed inspection": sum(each.passed is False for each in outcomes),
        }
        listed = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        show(f"{listed}; see {output / SUMMARY_NAMES[0]}")
    if summary["counts"][FAILED]:
        raise Exit(1 if any(each.internal_error for each in outcomes) else 2)
