"""Everything that a user can say about processing one file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.errors import require_choice
from pnpuct_gpu.io.recording import ReadOptions
from pnpuct_gpu.io.result import Result
from pnpuct_gpu.operators.methods import METHODS, PREVIEWS
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY
from pnpuct_gpu.prepare.options import PrepareOptions


@dataclass(frozen=True)
class Settings:
    reading: ReadOptions = field(default_factory=ReadOptions)
    preparing: PrepareOptions = field(default_factory=PrepareOptions)
    method: str = "matched"
    preview: str | None = None
    backend: BackendOptions = field(default_factory=BackendOptions)
    memory: int = DEFAULT_MEMORY
    # A dataclass that judges the finished result; what it returns is stored as `verdict`.
    inspector: Callable[[Result, int], dict[str, Any]] | None = None
    flags: tuple[str, ...] | None = None  # these settings on the command line, for the record
    second: Path | None = None  # the other recording of a Golay pair

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if self.preview is not None:
            require_choice("preview", self.preview, PREVIEWS)
