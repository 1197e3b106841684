"""Each part's files. Like every output, they appear under their names only when whole."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pnpuct_gpu.io import layout
from pnpuct_gpu.io.failures import require_room, writing
from pnpuct_gpu.io.writers.hdf5 import Hdf5Writer
from pnpuct_gpu.io.writers.publishing import claimed, clear_leftovers, published
from pnpuct_gpu.live.options import LiveOptions
from pnpuct_gpu.live.outcomes import Part
from pnpuct_gpu.live.part_processing import ProcessedPart

_NAME = re.compile(r"part-(\d+)(\.raw)?\.h5")
_SLAB_BYTES = 2**24


class Archive:
    """Numbers go on from the highest one in the folders, so that no run replaces another's."""

    def __init__(self, options: LiveOptions, camera: str) -> None:
        self._options, self._camera = options, camera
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

    def planned(self, part: Part) -> Part:
        """With the names of the files that are still to be written."""
        output, record = self._options.output, self._options.record
        has_result = part.start is not None
        return replace(
            part,
            result_file=output / f"part-{part.number:06}.h5" if output and has_result else None,
            raw_file=record / f"part-{part.number:06}.raw.h5" if record and part.frames else None,
        )

    def save_raw(self, processed: ProcessedPart) -> Path | None:
        recording, part = processed.recording, processed.part
        if (path := self.planned(part).raw_file) is None:
            return None
        assert recording.times is not None
        assert recording.excitation is not None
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
            writer.set_attributes(attributes | self._provenance(processed))
        return path

    def save_result(self, processed: ProcessedPart, raw_file: Path | None) -> Path | None:
        result, path = processed.result, self.planned(processed.part).result_file
        if path is None or result is None:
            return None
        own = self._provenance(processed) | {
            "source": str(raw_file or self._camera),
            "warnings": json.dumps(processed.part.warnings),
        }
        replace(result, attributes=result.attributes | own).save(path)
        return path

    def _provenance(self, processed: ProcessedPart) -> dict[str, Any]:
        part = processed.part
        return {
            "camera": self._camera,
            "part": part.number,
            "part_valid": int(part.valid),
            "losses": json.dumps(asdict(part.losses)),
        }
