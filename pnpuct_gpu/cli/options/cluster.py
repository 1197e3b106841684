from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pnpuct_gpu.errors import InputError

if TYPE_CHECKING:
    from pnpuct_gpu.parallel.connecting import ClusterOptions
    from pnpuct_gpu.pipeline.settings import Settings


def cluster_options(
    workers: Annotated[int | None, Option(help="Start this many local worker processes.")] = None,
    gpus: Annotated[bool, Option("--gpus", help="Start one worker for each GPU.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use a Dask cluster: address or scheduler file.")
    ] = None,
    tls_ca_file: Annotated[Path | None, Option(help="The cluster's authority, as PEM.")] = None,
    tls_cert: Annotated[Path | None, Option(help="This client's certificate.")] = None,
    tls_key: Annotated[Path | None, Option(help="This client's private key.")] = None,
    worker_timeout: Annotated[
        float, Option(help="Give up after this many seconds without a worker.")
    ] = 600.0,
) -> "ClusterOptions":
    from pnpuct_gpu.parallel.connecting import ClusterOptions

    return ClusterOptions(workers, gpus, scheduler, tls_ca_file, tls_cert, tls_key, worker_timeout)


def cluster_settings(settings: "Settings", machines: "ClusterOptions") -> "Settings":
    """Whoever asks for GPU workers must not get a silent run on their CPUs."""
    if not machines.gpus:
        return settings
    if settings.backend.name not in ("auto", "cuda") or settings.backend.device is not None:
        raise InputError("--gpus gives each worker its own GPU; drop --backend and --device")
    return replace(settings, backend=replace(settings.backend, name="cuda"))
