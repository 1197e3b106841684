"""Everything that a user can say about the inline loop."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from pnpuct_gpu.analysis.verdict import InspectionOptions
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.errors import (
    InputError,
    argument,
    arguments,
    positive_number,
    require_choice,
    whole_number,
)
from pnpuct_gpu.excitation.waveform import LEAD_IN
from pnpuct_gpu.operators.methods import METHODS, PREVIEWS
from pnpuct_gpu.pipeline.record import Record
from pnpuct_gpu.prepare.options import PrepareOptions


@dataclass(frozen=True, kw_only=True)
class LiveOptions:
    """The settings of a `LiveLoop`.

    Parameters
    ----------
    parts : int or None
        None goes on until the loop is stopped.
    pause : float
        Seconds between one part and the next.
    lead_in : int
        Cold frames before the heating starts.
    buffers : int
        How many parts the ring holds.
    timeout : float
        Seconds without a whole frame until the camera counts as lost.
    method : {'matched', 'cyclic', 'lstsq'}
    backend : BackendOptions
    preparing : PrepareOptions
        Its region, repair, checks and timestamps count, and for a replay its start.
    inspection : InspectionOptions, optional
        Without it there is no verdict.
    preview : {'pick', 'average'}, optional
        One frame a bit first.
    screen : float, optional
        A preview with no indication of this contrast-to-noise ends the analysis.
    output, record : path, optional
        Folders for the results and for the raw frames.
    drift : bool
        Whether to take a warm part's drift out of the response; a verdict always does.
    responses : bool
        Whether each `Part` has its response even without an `output`.
    particulars : Record, optional
        The operator, the recipe and the like, which each result then keeps.

    Examples
    --------
    >>> options = LiveOptions(parts=None, inspection=analysis.InspectionOptions(), output="parts")
    """

    parts: int | None = 1
    pause: float = 0.0
    lead_in: int = LEAD_IN
    buffers: int = 2
    timeout: float = 2.0
    method: str = "matched"
    backend: BackendOptions = field(default_factory=BackendOptions)
    preparing: PrepareOptions = field(default_factory=PrepareOptions)
    inspection: InspectionOptions | None = None
    preview: str | None = None
    screen: float | None = None
    output: Path | None = None
    record: Path | None = None
    drift: bool = False
    responses: bool = True
    particulars: Record | None = None

    @property
    def needs_responses(self) -> bool:
        return self.responses or self.output is not None

    def __post_init__(self) -> None:
        if self.parts is not None:
            whole_number(argument("parts"), self.parts, 1)
        if not 0 <= self.pause < math.inf:
            raise InputError(f"pause must be finite and at least 0, not {self.pause!r}")
        whole_number(argument("lead_in"), self.lead_in, 0)
        whole_number(argument("buffers"), self.buffers, 2)
        positive_number(argument("timeout"), self.timeout)
        require_choice("method", self.method, METHODS)
        if self.screen is not None:
            positive_number(argument("screen"), self.screen)
            if self.inspection is None or self.screen > self.inspection.threshold:
                raise InputError(
                    f"{argument('screen')} lets parts pass on their preview, so it needs a "
                    f"{argument('threshold')} that is no lower than itself"
                )
            object.__setattr__(self, "preview", self.preview or "average")
        if self.preview is not None:
            require_choice("preview", self.preview, PREVIEWS)
            if self.inspection and self.inspection.golden:
                raise InputError(
                    f"a golden part has no preview; leave out {arguments('preview', 'screen')}"
                )
            if (
                self.screen
                and self.inspection
                and any(each.allows_some for each in self.inspection.limits)
            ):
                raise InputError(
                    f"a preview cannot size indications; leave out {argument('screen')}"
                )
        if self.inspection:
            self.inspection.require_millimetres()
        for name in ("output", "record"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, Path(getattr(self, name)))
