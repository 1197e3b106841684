"""An analysis is a small operator on each pixel's curve, applied to an array or to a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.cubes import BLOCK_SAMPLES, walk
from pnpuct_gpu.io.labelled import labelled_like
from pnpuct_gpu.parallel.array_kinds import device_of, namespace
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY, Tile


@dataclass(frozen=True, eq=False)
class Axis:
    """What the frames of an output stand for."""

    name: str
    values: NDArray
    units: str


@dataclass(frozen=True)
class Output:
    name: str
    axis: Axis | None  # None for one image
    units: str | None = None  # None for the response's own

    @property
    def frames(self) -> int:
        return len(self.axis.values) if self.axis else 1


@dataclass(frozen=True)
class Operator:
    """`kernel(xp, (time, pixels) block)` gives one (frames, pixels) array for each output."""

    outputs: tuple[Output, ...]
    kernel: Callable[[Any, Any], Sequence[Any]]
    samples: int = BLOCK_SAMPLES  # in the block that suits the kernel

    def allocate(self, xp: Any, image: Sequence[int]) -> list[Any]:
        return [xp.empty((output.frames, *image), np.float32) for output in self.outputs]

    def filler(self, xp: Any, arrays: Sequence[Any]) -> Callable[[Tile, Any], None]:
        def fill(tile: Tile, block: Any) -> None:
            for array, values in zip(arrays, self.kernel(xp, block), strict=True):
                array[:, tile.rows, tile.columns] = values.reshape(-1, *tile.shape)

        return fill

    def apply(self, cube: Any, memory: int = DEFAULT_MEMORY) -> list[Any]:
        """The outputs as float32 arrays, on the cube's device."""
        xp = namespace(cube)
        with device_of(cube):
            arrays = self.allocate(xp, cube.shape[1:])
        walk(cube, self.filler(xp, arrays), samples=self.samples, memory=memory)
        return [
            array if output.axis else array[0]
            for output, array in zip(self.outputs, arrays, strict=True)
        ]

    def apply_like(self, response: Any, cube: Any) -> list[Any]:
        """On `cube`, which is `as_cube(response)`. An xarray gives xarrays."""

        def labelled(output: Output, values: Any) -> Any:
            axis = None
            if own := output.axis:
                axis = own.name, None if own.name == "time" else own.values, own.units
            return labelled_like(response, values, output.name, axis, output.units)

        return list(map(labelled, self.outputs, self.apply(cube)))


def time_axis(cube: Any) -> Axis:
    return Axis("time", np.arange(cube.shape[0]), "s")


def joined(operators: Sequence[Operator]) -> Operator:
    """All outputs from one reading of each block."""
    return Operator(
        tuple(output for each in operators for output in each.outputs),
        lambda xp, block: [values for each in operators for values in each.kernel(xp, block)],
        min((each.samples for each in operators), default=BLOCK_SAMPLES),
    )
