"""GenICam cameras, over GigE Vision or USB3 Vision, through Aravis."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import c_int, c_size_t

import numpy as np

from pnpuct_gpu.drivers.aravis_library import AravisError, load_aravis
from pnpuct_gpu.drivers.protocols import (
    Arrival,
    Camera,
    CameraInfo,
    CameraSettings,
    DeviceError,
    require_rate,
)
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.errors import InputError, argument

# Formats whose pixels lie in memory as NumPy reads them. Packed ones would need a copy.
_PIXEL_TYPES = {
    "Mono8": "u1",
    "Mono10": "<u2",
    "Mono12": "<u2",
    "Mono14": "<u2",
    "Mono16": "<u2",
    "Mono32f": "<f4",
}
_CONTINUOUS = 0
_SUCCESS = 0
_GIGE_ID_PERIOD = 65535  # ids run from 1 to 65535
_SOCKET_BYTES = 2**25  # with the default, most frames lose packets; net.core.rmem_max caps it
_RATE_TOLERANCE = 0.01  # a smaller error is resampled away by the timestamps


class AravisCamera(Camera):
    """`address` is an IP address or Aravis's id of the camera; empty for the first one found."""

    def __init__(self, address: str, settings: CameraSettings) -> None:
        settings.refuse("a real camera", ("speed",))
        self._arv = load_aravis()
        self._camera = self._stream = None
        self._buffers: list[int] = []
        self._lent: dict[int, int] = {}  # the slot of each buffer that the stream owns
        self._name = f"the camera {address}".strip()
        with self._asking("be opened", "check its address, its cable and that nothing uses it"):
            self._camera = self._arv.arv_camera_new(address.encode() or None)
            if not self._camera:
                raise AravisError("not found")
        try:
            self._configure(settings)
            self.info = self._describe(settings)
        except BaseException:
            self.close()
            raise

    def arm(self, ring: FrameRing) -> None:
        arv = self._arv
        with self._asking("stream", "check that nothing else controls it"):
            self._stream = arv.arv_camera_create_stream(self._camera, None, None)
            if not self._stream:
                raise AravisError("no stream")
        if arv.arv_camera_is_gv_device(self._camera):
            arv.g_object_set(self._stream, b"socket-buffer-size", c_int(_SOCKET_BYTES), None)
        self._ring = ring  # its memory must outlive the stream
        size = ring.frame_bytes + self.info.trailer_bytes
        self._buffers = [arv.arv_buffer_new(size, ring.address(n)) for n in range(ring.capacity)]
        self._received = c_size_t()
        self._layout_checked = False

    def offer(self, slot: int) -> None:
        self._lent[self._buffers[slot]] = slot
        self._arv.arv_stream_push_buffer(self._stream, self._buffers[slot])

    def start(self) -> None:
        with self._asking("start", "check its cable"):
            self._arv.arv_camera_start_acquisition(self._camera)

    def receive(self, timeout: float) -> Arrival | None:
        arv = self._arv
        buffer = arv.arv_stream_timeout_pop_buffer(self._stream, round(timeout * 1e6))
        if not buffer:
            return None
        slot = self._lent.pop(buffer)
        # A short frame counts as a success, and leaves the rest of the slot as it was.
        arv.arv_buffer_get_data(buffer, self._received)
        if (
            arv.arv_buffer_get_status(buffer) != _SUCCESS
            or self._received.value < self._ring.frame_bytes
        ):
            return Arrival(slot, False)
        if not self._layout_checked:
            self._check_layout(buffer)
        return Arrival(
            slot, True, arv.arv_buffer_get_frame_id(buffer), arv.arv_buffer_get_timestamp(buffer)
        )

    def stop(self) -> None:
        if not self._stream:
            return
        with suppress(AravisError):
            self._arv.arv_camera_stop_acquisition(self._camera)
        self._arv.g_object_unref(self._stream)  # joins its thread and frees the lent buffers
        for buffer in set(self._buffers) - set(self._lent):
            self._arv.g_object_unref(buffer)
        self._stream, self._buffers, self._lent = None, [], {}
        vars(self).pop("_ring", None)

    def close(self) -> None:
        self.stop()
        if self._camera:
            self._arv.g_object_unref(self._camera)
            self._camera = None

    def _configure(self, settings: CameraSettings) -> None:
        arv, camera = self._arv, self._camera
        with self._asking("film continuously", "check that nothing else controls it"):
            arv.arv_camera_set_acquisition_mode(camera, _CONTINUOUS)
        if settings.pixel_format:
            with self._asking(f"take the pixel format {settings.pixel_format}"):
                arv.arv_camera_set_pixel_format_from_string(camera, settings.pixel_format.encode())
        if settings.region:
            y, x, height, width = settings.region
            with self._asking("take the region"):
                arv.arv_camera_set_region(camera, x, y, width, height)
        # Features such as the exposure bound the rate, so they come before it.
        for name, value in settings.features.items():
            if not re.fullmatch(r"\w+", name) or '"' in value:
                raise InputError(f"cannot set {name}={value}; give a feature's name and its value")
            with self._asking(f"set {name} to {value}"):
                device = arv.arv_camera_get_device(camera)
                arv.arv_device_set_features_from_string(device, f'{name}="{value}"'.encode())
        if settings.trigger:
            with self._asking(f"be triggered by {settings.trigger}"):
                arv.arv_camera_set_trigger(camera, settings.trigger.encode())
        elif settings.fps:
            with self._asking(f"film at {settings.fps:g} frames/s"):
                arv.arv_camera_set_frame_rate(camera, settings.fps)
                granted = arv.arv_camera_get_frame_rate(camera)
            require_rate(self._name, settings.fps, granted, _RATE_TOLERANCE)

    def _describe(self, settings: CameraSettings) -> CameraInfo:
        arv, camera = self._arv, self._camera
        x, y, width, height = (c_int() for _ in range(4))
        with self._asking("describe itself"):
            arv.arv_camera_get_region(camera, x, y, width, height)
            pixel_format = _text(arv.arv_camera_get_pixel_format_as_string(camera))
            payload = arv.arv_camera_get_payload(camera)
            vendor = _text(arv.arv_camera_get_vendor_name(camera))
            model = _text(arv.arv_camera_get_model_name(camera))
        region = (y.value, x.value, height.value, width.value)
        if settings.region and tuple(settings.region) != region:
            raise DeviceError(
                f"{self._name} made (y, x, height, width) = {region} of the region "
                f"{settings.region}; ask for one that it can film"
            )
        if pixel_format not in _PIXEL_TYPES:
            raise DeviceError(
                f"{self._name} sends {pixel_format} pixels; pass {argument('pixel_format')} with "
                f"one of {', '.join(_PIXEL_TYPES)}"
            )
        dtype = np.dtype(_PIXEL_TYPES[pixel_format])
        return CameraInfo(
            name=f"{vendor} {model} (Aravis)",
            shape=region[2:],
            dtype=dtype,
            trailer_bytes=max(0, payload - math.prod(region[2:]) * dtype.itemsize),
            id_period=_GIGE_ID_PERIOD if arv.arv_camera_is_gv_device(camera) else 2**64,
            triggered=bool(settings.trigger),
        )

    def _check_layout(self, buffer: int) -> None:
        arv = self._arv
        row_padding, image_padding = c_int(), c_int()
        arv.arv_buffer_get_image_padding(buffer, row_padding, image_padding)
        shape = (arv.arv_buffer_get_image_height(buffer), arv.arv_buffer_get_image_width(buffer))
        if shape != self.info.shape or row_padding.value:
            raise DeviceError(
                f"{self._name} sends images of {shape} with {row_padding.value} bytes after each "
                f"row, not plain ones of {self.info.shape}; choose another {argument('region')}"
            )
        self._layout_checked = True

    @contextmanager
    def _asking(self, what: str, remedy: str = "see its manual") -> Iterator[None]:
        try:
            yield
        except AravisError as error:
            raise DeviceError(f"{self._name} cannot {what} ({error}); {remedy}") from error


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")
