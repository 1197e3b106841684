"""One recording of a batch. The result itself says whether it is up to date."""

import json
import time
from dataclasses import dataclass, replace
from pathlib import Path

from pnpuct_gpu.batch.outcomes import CURRENT, DONE, FAILED, FileStatus
from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.failures import writing
from pnpuct_gpu.io.identity import source_identity
from pnpuct_gpu.io.layout import storable
from pnpuct_gpu.io.writers.publishing import claimed, publish, require_writable
from pnpuct_gpu.pipeline.result import Result, open_result
from pnpuct_gpu.pipeline.runs import run_pipeline
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.pipeline.stores import FileStore
from pnpuct_gpu.threads import Progress


@dataclass(frozen=True, slots=True)
class BatchItem:
    source: Path
    target: Path
    settings: Settings | InputError  # an error where its line of a manifest cannot be used
    overwrite: bool = False

    def failed(self, error: BaseException) -> FileStatus:
        internal = not isinstance(error, InputError)
        message = f"{type(error).__name__}: {error}" if internal else str(error)
        return FileStatus(str(self.source), str(self.target), FAILED, message, internal)


def process_item(item: BatchItem, progress: Progress | None = None) -> FileStatus:
    """Never raises for a fault of this one file."""
    began = time.perf_counter()
    try:
        outcome = _process(item, progress)
    except Exception as error:
        outcome = item.failed(error)
    return replace(outcome, seconds=round(time.perf_counter() - began, 3))


def _process(item: BatchItem, progress: Progress | None) -> FileStatus:
    source, target, settings = item.source, item.target, item.settings
    if isinstance(settings, InputError):
        raise settings
    wanted = settings.fingerprint(source_identity(source))
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    require_writable(target, True, [source])
    # If another run is at this file, wait: it is then most likely up to date.
    with claimed(target, waiting=lambda: progress and progress(0, 1)) as folder:
        if target.exists() and not item.overwrite:
            earlier = _earlier_result(item, wanted)
            if earlier.attributes.get("fingerprint") == wanted:
                return _outcome(item, CURRENT, earlier, settings)
        with writing(target):
            draft = folder / target.name
            made = run_pipeline(source, settings, FileStore(draft, target), progress)
            publish(draft, target)
        return _outcome(item, DONE, made, settings)


def _earlier_result(item: BatchItem, wanted: str) -> Result:
    """Only an earlier result of the same recording may be replaced unasked."""
    remedy = f"move it away, or pass {argument('overwrite', True)}"
    try:
        earlier = open_result(item.target)
    except InputError as error:
        raise InputError(f"{item.target} exists and is not a whole result; {remedy}") from error
    source = earlier.attributes.get("source")
    if earlier.attributes.get("fingerprint") != wanted and source != storable(str(item.source)):
        raise InputError(f"{item.target} is the result of {source}; {remedy}")
    return earlier


def _outcome(item: BatchItem, status: str, result: Result, settings: Settings) -> FileStatus:
    verdict = json.loads(result.attributes.get("verdict", "{}"))
    if verdict and "outcome" not in verdict:
        # Such a verdict never asked whether the part was seen, so its pass cannot stand.
        verdict = result.inspect(settings.inspection, settings.memory).as_dict()
    return FileStatus(
        str(item.source),
        str(item.target),
        status,
        quality_ok=result.quality_ok,
        outcome=verdict.get("outcome"),
        passed=verdict.get("passed"),
        reason=verdict.get("reason"),
        indications=len(verdict["indications"]) if verdict else None,
        warnings=result.warnings,
        method=result.attributes["method"],
        backend=result.attributes["backend"],
        input_bytes=result.run.input_bytes if result.run else 0,
    )
