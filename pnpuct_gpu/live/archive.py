"""Each part's files. Like every output, they appear under their names only when whole."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pnpuct_gpu.io import layout
from pnpuct_gpu.io.failures import require_room, writing
from pnpuct_gpu.io.result import result_attributes, save_result
from pnpuct_gpu.io.writers.hdf5 import Hdf5Writer
from pnpuct_gpu.io.writers.publishing import claimed, clear_leftovers, published
from pnpuct_gpu.live.options import LiveOptions
from pnpuct_gpu.live.part_processing import ProcessedPart
from pnpuct_gpu.prepare.pixels.mask import MASK_ATTRIBUTES

_NAME = re.compile(r"part-(\d+)(\.raw)?\.h5")
_SLAB_BYTES = 2**24


class Archive:
    """Numbers go on from the highest one in the folders, so that no run replaces another's."""

    def __init__(self, options: LiveOptions, camera: str, backend: str) -> None:
        self._options, self._camera, self._backend = options, camera, backend
        numbers = [0]
        for folder in {options.output, options.record} - {None}:
            assert folder is not None
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                clear_leftovers(folder)
                names = (_NAME.fullmatch(path.name) for path in folder.iterdir())
                numbers += [int(name[1]) for name in names if name]
            with claimed(folder / "part"):  # find out now whether the folder takes files
                pass
        self.last_number = max(numbers)

    def save_raw(self, examined: ProcessedPart) -> Path | None:
        recording, part = examined.recording, examined.part
        if self._options.record is None or not part.frames:
            return None
        assert recording.times is not None
        assert recording.excitation is not None
        path = self._options.record / f"part-{part.number:06}.raw.h5"
        frames = recording.frames
        count, height, width = frames.shape
        image = slice(0, height), slice(0, width)
        step = max(1, _SLAB_BYTES * count // frames.nbytes)
        start = (recording.start or 0) if part.start is None else part.start
        with published(path) as draft:
            require_room(path, frames.nbytes)
            writer = Hdf5Writer(draft, recording.times, (height, width))
            cube = writer.add_cube("frames", frames.dtype, recording.units)
            for first in range(0, count, step):
                slab = slice(first, min(first + step, count))
                cube.write(slab, *image, frames.read(slab, *image))
            attributes = layout.make_attributes(
                layout.RECORDING, recording.excitation, recording.units, start, part.simulated
            )
            writer.set_attributes(attributes | self._provenance(examined))
        return path

    def save_result(self, examined: ProcessedPart, raw_file: Path | None) -> Path | None:
        part, prepared = examined.part, examined.prepared
        if self._options.output is None or prepared is None:
            return None
        assert isinstance(part.response, np.ndarray)
        assert part.times is not None
        assert part.mask is not None
        path = self._options.output / f"part-{part.number:06}.h5"
        attributes = result_attributes(
            prepared.excitation,
            method=self._options.method,
            backend=self._backend,
            source=str(raw_file or self._camera),
            units=examined.recording.units,
            start=prepared.start,
            simulated=part.simulated,
            quality_ok=part.valid,
            warnings=part.warnings,
            preview=part.preview,
        )
        save_result(
            path,
            part.response,
            part.times,
            part.mask,
            prepared.quality.figures | attributes | self._provenance(examined),
            mask_attributes=MASK_ATTRIBUTES,
            origin=prepared.origin,
        )
        return path

    def _provenance(self, examined: ProcessedPart) -> dict[str, Any]:
        part = examined.part
        return {
            "camera": self._camera,
            "part": part.number,
            "part_valid": int(part.valid),
            "losses": json.dumps(asdict(part.losses)),
        }
