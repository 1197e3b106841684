"""The process of Aravis's GigE Vision server. It imports little, so that it starts quickly."""

import ctypes
import json
import os
import socket
import sys
import threading
import time
from ctypes import c_char_p, c_double, c_int, c_uint32, c_uint64, c_void_p
from functools import partial
from pathlib import Path

import numpy as np

# The fake streams by registers of its own: width, height, pixel format and start.
_PLEORA_REGISTERS = {0xD300: 0x100, 0xD304: 0x104, 0xD308: 0x128, 0xD314: 0x124}


def require_isolation():
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    names = [name for _, name in socket.if_nameindex()]
    if names != ["lo"] or routes:
        raise SystemExit(f"GigE tests need a namespace with loopback alone, not {names}")


def _serve(frames, fps, packet_loss, library, description=None, names=(), registers=()):
    require_isolation()
    aravis = ctypes.CDLL(library)

    def bound(name, result, *arguments):
        return ctypes.CFUNCTYPE(result, *arguments)((name, aravis))

    data_of = bound("arv_buffer_get_data", c_void_p, c_void_p, c_void_p)
    set_timestamp = bound("arv_buffer_set_timestamp", None, c_void_p, c_uint64)
    sent = 0

    @ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_uint32, c_uint32, c_uint32)
    def fill(buffer, *_):
        nonlocal sent
        frame = frames[sent % len(frames)]
        ctypes.memmove(data_of(buffer, None), frame.ctypes.data, frame.nbytes)
        # On a busy machine the server lags, as no camera does, so its own clock is of no use.
        set_timestamp(buffer, 10**12 + round(sent * 1e9 / fps))
        sent += 1

    new = bound("arv_gv_fake_camera_new_full", c_void_p, *[c_char_p] * 3)
    server = new(b"127.0.0.1", b"TEST", description and description.encode())
    camera = bound("arv_gv_fake_camera_get_fake_camera", c_void_p, c_void_p)(server)
    bound("arv_fake_camera_set_fill_pattern", None, *[c_void_p] * 4)(camera, fill, None, None)
    write = partial(
        bound("arv_fake_camera_write_register", c_int, c_void_p, c_uint32, c_uint32), camera
    )
    write_text = bound(
        "arv_fake_camera_write_memory", c_int, c_void_p, c_uint32, c_uint32, c_char_p
    )
    read = bound("arv_fake_camera_read_register", c_int, c_void_p, c_uint32, c_void_p)
    for address, name in zip((0x48, 0x68), names, strict=False):
        write_text(camera, address, 32, name.encode().ljust(32, b"\0"))
    for address, value in registers:
        write(address, value)

    def mirror(value=c_uint32()):  # noqa: B008
        while True:
            for theirs, own in _PLEORA_REGISTERS.items():
                read(camera, theirs, ctypes.byref(value))
                write(own, value)
            time.sleep(0.01)

    if description:
        threading.Thread(target=mirror, daemon=True).start()
    aravis.g_random_set_seed(1)
    aravis.g_object_set(c_void_p(server), b"gvsp-lost-ratio", c_double(packet_loss), None)
    print("serving", flush=True)
    sys.stdin.read()  # until the test ends, however it ends
    os._exit(0)


if __name__ == "__main__":
    _frames, _fps, _loss, _model = sys.argv[1:]
    _serve(np.load(_frames, mmap_mode="r"), float(_fps), float(_loss), **json.loads(_model))
