"""Choosing a back end by name."""

import warnings
from dataclasses import dataclass, replace

from pnpuct_gpu.backends.cuda.devices import UnusableError, count_devices, require_device
from pnpuct_gpu.backends.protocol import ROUTES, Backend, FallbackWarning
from pnpuct_gpu.errors import argument, require_choice, whole_number
from pnpuct_gpu.threads import usable_cores

BACKENDS = ("auto", "cuda", "cpu", "numpy", "reference")


@dataclass(frozen=True)
class Selection:
    backend: Backend
    why_chosen: str

    @property
    def reason(self) -> str:
        return str(getattr(self.backend, "failure", None) or self.why_chosen)


@dataclass(frozen=True)
class BackendOptions:
    """A wish for a back end. It can be sent to a worker, which then selects its own."""

    name: str = "auto"
    route: str = "auto"
    threads: int | None = None  # CPU threads; None for every core that the process may use
    device: int | None = None  # CUDA device; None for the current one

    def __post_init__(self) -> None:
        require_choice("back end", self.name, BACKENDS)
        require_choice("route", self.route, ROUTES)
        if self.threads is not None:
            whole_number(argument("threads"), self.threads, 1)
        if self.device is not None:
            whole_number(argument("device"), self.device, 0)

    def shared_by(self, callers: int) -> "BackendOptions":
        """For a back end that `callers` threads call at once, so that threads do not multiply."""
        return replace(self, threads=max(1, (self.threads or usable_cores()) // callers))

    def select(self) -> Selection:
        if self.name == "reference":
            from pnpuct_gpu.backends.reference import ReferenceBackend

            return Selection(ReferenceBackend(), "as asked")
        if self.name == "numpy":
            from pnpuct_gpu.backends.batched import NumpyBackend

            return Selection(NumpyBackend(self.route, self.threads), "as asked")
        if self.name == "cpu":
            return self._select_cpu("as asked")
        try:
            return self._select_cuda()
        except UnusableError as error:
            if self.name == "cuda":
                raise
            if error.unexpected:
                message = f"using the CPU: {error.cause}; {error.remedy}"
                warnings.warn(message, FallbackWarning, stacklevel=1)
            return self._select_cpu(error.cause)

    def _select_cpu(self, reason: str) -> Selection:
        from pnpuct_gpu.backends.cpu.backend import CpuBackend

        return Selection(CpuBackend(self.route, self.threads), reason)

    def _select_cuda(self) -> Selection:
        require_device(self.device, count_devices())
        from pnpuct_gpu.backends.cuda.backend import CudaBackend
        from pnpuct_gpu.backends.cuda.check import checked_name

        backend = CudaBackend(self.route, self.device, self.threads)
        name = checked_name(backend.device)
        return Selection(backend, f"GPU {backend.device}, {name}, passed its known-answer check")
