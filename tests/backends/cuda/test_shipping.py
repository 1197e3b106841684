"""The kernels are in what users install, and are found there."""

import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from pnpuct_gpu.backends.cuda.kernels import read_source


def test_a_wheel_built_from_the_sdist_finds_its_kernels(tmp_path):
    (sdist,) = SdistBuilder(str(Path(__file__).parents[3])).build(directory=str(tmp_path))
    with tarfile.open(sdist) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(tmp_path / "source")
    (source,) = (tmp_path / "source").iterdir()
    (wheel,) = WheelBuilder(str(source)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert not (site / "kernels").exists()
    script = "from pnpuct_gpu.backends.cuda import kernels as k; print(k.__file__, k.read_source())"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=site, text=True)
    assert printed == f"{site / 'pnpuct_gpu/backends/cuda/kernels.py'} {read_source()}\n"
