"""Seeded damage to files of our own making. Each must be read or refused, and nothing else.

PNPUCT_FUZZ_ROUNDS lengthens the run.
"""

import os
import random
import zlib

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.io.description import describe
from pnpuct_gpu.io.text.codes import read_code
from tests.support.recording_files import (
    WRITERS,
    cell_array,
    counts,
    png,
    time_last,
    write_fff,
    write_hcc,
    write_mat5,
    write_ptw,
)

ROUNDS = int(os.environ.get("PNPUCT_FUZZ_ROUNDS", 400))
CUBE = counts((3, 2, 4))
EXTREMES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\1\0\0\0"]
PIECES = [*';,\t\n\r "+-.0e#[:=\0', "nan", "1e999", "\N{SUPERSCRIPT TWO}", "9" * 400, "title\n"]
VARIABLES = {"s": {"T": time_last(CUBE), "fps": 5.0, "t": [{"a": 1.5}] * 2, "units": "K"}}
LIBRARY_MADE = ("plain.npy", "plain.npz", "deflated.npz", "deflated5.mat", "pages.tif", "plain.tif")
BINARY = {
    **{name: WRITERS[name] for name in (*LIBRARY_MADE, "one_page.tif", "tiled.tif")},
    **{name: WRITERS[name] for name in ("little.seq", "big.seq", "jpeg_ls.csq", "movie.sfmov")},
    "stamps.ptw": lambda p, c: write_ptw(p, c, [0, 25, 50], main=420, each=170),
    "png.seq": lambda p, c: write_fff(p, c, encode=png),
    "kelvin.hcc": lambda p, c: write_hcc(p, counts((3, 1, 32)), calibration_mode=2),
    "struct.mat": lambda p, c: write_mat5(p, VARIABLES | {"time": np.arange(3) / 5}),
    "cells.mat": lambda p, c: write_mat5(p, {"T": cell_array(c)}),
}
TEXTS = {
    "semicolons": "[Settings]\r\nImageHeight=3\r\n[Data]\r\n" + "20,5;21,25;19,0;\r\n" * 3,
    "commas": 'Time = 1:02:03.5\n,0,1,2\n0,"8000",8001,7\n1,8002,,9\n2,8004,8005,4\n',
    "blanks": "1.5 2.5\n3.5 4.5\n",
    "values": "code = [1, -1, 0,\n1, -1]",
    "column": "bit;value\n0;1,0\n1;0,0\n2;1,0\n",
    "signs": "Title\n+-0+--\n",
}
pytestmark = pytest.mark.filterwarnings("error")


def damaged(data, rng):
    data = bytearray(data)
    # Headers are mostly zeros that nothing reads, so aim near the bytes that are not.
    targets = [place for place, byte in enumerate(data) if byte]
    for _ in range(rng.choice([1, 1, 2, 5])):
        place = max(0, min(rng.choice(targets) + rng.randint(-3, 3), len(data) - 1))
        length = rng.randint(1, 4)
        match rng.randrange(8):
            case 0:
                del data[place + 1 :]
            case 1:
                data[place : place + length] = rng.randbytes(rng.choice([0, 2 * length]))
            case 2 | 3:
                data[place : place + length] = rng.choice(EXTREMES)[:length]
            case _:
                data[place : place + 1] = rng.randbytes(1)
    return bytes(data)


def mistyped(text, rng):
    for _ in range(rng.randint(1, 6)):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice([*PIECES, ""]) + text[place + rng.choice([0, 1, 1, 9]) :]
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-16"]))


def read_whole(path):
    with pn.open_recording(path) as recording:
        assert recording.frames.size < 2**27
        values = recording.frames[:]
        assert (values.shape, values.dtype) == (recording.frames.shape, recording.frames.dtype)
        assert recording.fps is None or 0 < recording.fps < np.inf
        if recording.times is not None:
            assert len(recording.times) == len(values)
            assert np.isfinite(recording.times).all()
        describe(recording)


def count_refusals(path, variants, read):
    refusals = []
    for data in variants:
        path.write_bytes(data)  # after a failure, the file is the one that caused it
        try:
            read(path)
        except pn.InputError as error:
            refusals.append(str(error))
    assert all(path.name in refusal for refusal in refusals)
    return len(refusals)


@pytest.mark.parametrize("name", BINARY)
def test_binary_parsers(tmp_path, name):
    path, rng = tmp_path / name, random.Random(zlib.crc32(name.encode()))
    BINARY[name](path, CUBE)
    read_whole(path)
    whole = path.read_bytes()
    assert count_refusals(path, (damaged(whole, rng) for _ in range(ROUNDS)), read_whole)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "read", [read_whole, lambda path: read_code(str(path))], ids=["frame", "code"]
)
def test_text_parsers(tmp_path, name, read):
    rng = random.Random(zlib.crc32(name.encode()))
    variants = (mistyped(TEXTS[name], rng) for _ in range(ROUNDS))
    assert count_refusals(tmp_path / "text.txt", variants, read)
