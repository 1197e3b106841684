"""Readers of other packages, and formats that nobody reads."""

import sys

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.io.catalogue import added_readers
from pnpuct_gpu.io.opening import looks_like_recording
from tests.support.recording_files import counts

READER = """
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import Recording

suffixes = (".acme", ".irb")

def recognises(path):
    return path.is_file() and path.read_bytes()[:4] == b"ACME"

def read(path, options):
    shape = tuple(path.read_bytes()[4:7])
    return Recording(RawCube(path, shape, "<u2", offset=7), "Acme", path, fps=9.0)
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "acme-1.0.dist-info").mkdir(parents=True)
    (site / "acme-1.0.dist-info/METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (site / "acme-1.0.dist-info/entry_points.txt").write_text(
        "[pnpuct_gpu.readers]\nacme = acme_reader\nabandoned = no_such_module\n"
    )
    (site / "acme_reader.py").write_text(READER)
    monkeypatch.syspath_prepend(site)
    added_readers.cache_clear()
    yield
    added_readers.cache_clear()
    sys.modules.pop("acme_reader", None)


@pytest.mark.parametrize("name", ["run.acme", "run.irb"])
def test_an_added_reader_is_used(installed, tmp_path, name):
    cube = counts()
    (tmp_path / name).write_bytes(b"ACME" + bytes(cube.shape) + cube.tobytes())
    recording = pn.open_recording(tmp_path / name)
    assert (recording.format, recording.fps) == ("Acme", 9)
    np.testing.assert_array_equal(recording.frames[:], cube)
    assert looks_like_recording(tmp_path / name)


def test_failures_of_added_readers_are_reported(installed, pnpuct, tmp_path):
    (tmp_path / "run.acme").write_bytes(b"ACME\1")
    pnpuct("info", tmp_path / "run.acme").assert_refused("run.acme", "out of range")
    (tmp_path / "run.new").write_bytes(b"something")
    pnpuct("info", tmp_path / "run.new").assert_refused("no known format", "no_such_module")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("run.xvi", "Xeneth"),
        ("run.IRB", "IRBIS"),
        ("run.ats", ".sfmov"),
        ("run.ravi", "PIX Connect"),
        ("run.gif", "radiometric"),
        ("run.xls", ".xlsx"),
        ("run.pkl", "numpy.save"),
        ("run.ptw", "does not start as Cedip PTW"),
        ("run.xyz", "--raw-shape"),
    ],
)
def test_unreadable_formats_name_the_way_out(pnpuct, tmp_path, name, words):
    (tmp_path / name).write_bytes(bytes(range(256)))
    pnpuct("info", tmp_path / name).assert_refused(name, words)
