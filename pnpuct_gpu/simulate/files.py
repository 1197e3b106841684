"""Saving a simulated recording, with its truth."""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from pnpuct_gpu.excitation.shots import AnyExcitation, Shot
from pnpuct_gpu.io import layout
from pnpuct_gpu.io.failures import require_room
from pnpuct_gpu.io.writers.hdf5 import Hdf5Writer
from pnpuct_gpu.io.writers.publishing import published, require_writable
from pnpuct_gpu.simulate.scene import AnyScene

_SLAB_SAMPLES = 2**22


def save_simulation(
    path: str | PathLike[str],
    scene: AnyScene,
    excitation: AnyExcitation,
    *,
    lead_in: int = 0,
    truth: bool = True,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write a simulated recording as HDF5.

    Parameters
    ----------
    path : path
    scene : Scene or SolidScene
    excitation : Excitation or Shot
    lead_in : int
        Cold frames before the heating starts.
    truth : bool
        Whether to store the true response to one pulse as /truth, beside /frames.
    overwrite : bool
        Whether to replace an existing file.
    progress : callable, optional
        Called with the steps done and the steps in all.

    Examples
    --------
    >>> save_simulation("small.h5", Scene(Panel((4, 6))), pn.Excitation(pn.mls(7), t_bit=1, fps=5))
    >>> pn.open_recording("small.h5").frames.shape
    (70, 4, 6)
    """
    path, (height, width) = Path(path), scene.image_shape
    require_writable(path, overwrite)
    pixel_bytes = (lead_in + excitation.total_frames) * scene.camera.dtype.itemsize
    truth_frames = len(excitation.response_times()) if truth else 0
    if isinstance(excitation, Shot) and excitation.kind == "lockin":
        truth_frames = 0  # one frequency tells no pulse response
    require_room(path, height * width * (pixel_bytes + 4 * truth_frames))
    recording = scene.record(excitation, lead_in)
    with published(path, overwrite) as draft:
        writer = Hdf5Writer(
            draft, np.arange(len(recording.frames)) / excitation.fps, (height, width)
        )
        cubes = [(recording.frames, writer.add_cube("frames", recording.frames.dtype, "counts"))]
        if truth_frames:
            writer.add_scale("truth_time", excitation.response_times(), "s")
            stored = writer.add_cube("truth", np.float32, "counts", scale="truth_time")
            cubes.append((scene.truth(excitation), stored))
        step = max(1, _SLAB_SAMPLES // (height * width))
        slabs = [
            (source, target, slice(first, min(first + step, len(source))))
            for source, target in cubes
            for first in range(0, len(source), step)
        ]
        for done, (source, target, times) in enumerate(slabs, 1):
            target.write(times, slice(0, height), slice(0, width), source[times])
            if progress:
                progress(done, len(slabs))
        attributes = layout.make_attributes(layout.RECORDING, excitation, "counts", lead_in, True)
        writer.set_attributes({**attributes, "scene": json.dumps(scene.describe())})
