"""NumPy's .npz: a zip file of .npy members, stored or deflated."""

import struct
import zipfile
from pathlib import Path

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.containers.entries import StreamEntry
from pnpuct_gpu.io.containers.reading import read_container
from pnpuct_gpu.io.damage import corrupt, decoding
from pnpuct_gpu.io.formats.npy import npy_entry
from pnpuct_gpu.io.frames.streams import DeflatedStream, PlainStream
from pnpuct_gpu.io.recording import ReadOptions, Recording

_LOCAL_HEADER = struct.Struct("<4s22xHH")
_ENCRYPTED = 1


def read(path: Path, options: ReadOptions) -> Recording:
    with decoding(path, "the closing list of members"), zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
    if not members:
        raise InputError(f"{path} is a zip file without NumPy arrays; unpack it first")
    return read_container(path, "NumPy .npz", [_entry(path, each) for each in members], options)


def _entry(path: Path, member: zipfile.ZipInfo) -> StreamEntry:
    name, file = member.filename.removesuffix(".npy"), PlainStream(path)
    header = file.read(max(0, member.header_offset), _LOCAL_HEADER.size, name)
    magic, name_bytes, extra_bytes = _LOCAL_HEADER.unpack(header)
    if magic != b"PK\3\4":
        raise corrupt(path, f"{name} is not where the list of members says")
    is_plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if member.flag_bits & _ENCRYPTED or not is_plain:
        raise InputError(f"{name} in {path} is encrypted or not deflated; unpack it first")
    start = member.header_offset + _LOCAL_HEADER.size + name_bytes + extra_bytes
    if member.compress_type == zipfile.ZIP_STORED:
        file.most_bytes = min(file.most_bytes, start + member.file_size)
        return npy_entry(name, file, start)
    stream = DeflatedStream(path, start, member.compress_size, member.CRC)
    stream.most_bytes = min(stream.most_bytes, member.file_size)
    return npy_entry(name, stream, 0)
