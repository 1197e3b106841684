"""Writing a result as a Zarr group, with the same arrays and attributes as in HDF5."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pnpuct_gpu.errors import import_extra
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.layout import plain, storable

_CHUNK_BYTES = 8 * 2**20


class ZarrWriter:
    """Like `Hdf5Writer`. Chunks follow `tile`, so that many processes can write at once."""

    def __init__(
        self,
        path: Path,
        times: NDArray,
        image: tuple[int, int],
        origin: tuple[int, int],
        tile: tuple[int, int],
    ) -> None:
        self.path = path
        self._shape, self._tile = (len(times), *image), tile
        zarr = import_extra("zarr", "formats", "a Zarr result")
        self._group = zarr.open_group(path.absolute(), mode="w", zarr_format=3)
        self._add("time", np.asarray(times, dtype=np.float64), ("time",), {"units": "s"})
        for name, first, length in zip("yx", origin, image, strict=True):
            self._add(name, np.arange(first, first + length), (name,), {"units": "pixel"})

    def add_cube(self, name: str, dtype: DTypeLike, units: str | None) -> ArrayFrames:
        plane_bytes = self._tile[0] * self._tile[1] * np.dtype(dtype).itemsize
        pieces = -(-self._shape[0] * plane_bytes // _CHUNK_BYTES)
        array = self._group.create_array(
            name,
            shape=self._shape,
            dtype=dtype,
            chunks=(-(-self._shape[0] // pieces), *self._tile),
            compressors=None,  # noisy floats hardly shrink, and the attempt is slow
            fill_value=np.nan,  # a lost chunk must not look like a cold part
            dimension_names=("time", "y", "x"),
            attributes={"units": units} if units else {},
            config={"write_empty_chunks": True},
        )
        return ArrayFrames(array)

    def add_image(self, name: str, values: NDArray, attributes: Mapping[str, Any]) -> None:
        self._add(name, values, ("y", "x"), attributes)

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        self._group.attrs.update({key: storable(plain(value)) for key, value in attributes.items()})

    def _add(
        self, name: str, values: NDArray, dimensions: tuple[str, ...], attributes: Mapping[str, Any]
    ) -> None:
        self._group.create_array(
            name,
            data=values,
            dimension_names=dimensions,
            attributes={key: plain(value) for key, value in attributes.items()},
            overwrite=True,
        )
