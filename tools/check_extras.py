"""Whether the extras that CI cannot install resolve to the releases that we rely on.

uv resolves them from the index's metadata; pip's dry run would download gigabytes of wheels.
"""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = {"dask-cuda12": ("cupy-cuda12x", "-cu12"), "dask-cuda13": ("cupy-cuda13x", "")}


def resolved(extra: str) -> dict[str, tuple[int, ...]]:
    """Each package's major and minor version. Nothing is installed."""
    options = ["--quiet", "--python", sys.executable, "--extra", extra]
    command = [sys.executable, "-m", "uv", "pip", "compile", *options, "pyproject.toml"]
    pins = re.findall(
        r"^(\S+)==(\d+)\.?(\d*)", subprocess.check_output(command, cwd=ROOT, text=True), re.M
    )
    return {name: (int(major), int(minor or 0)) for name, major, minor in pins}


def main() -> None:
    for extra, (cupy, suffix) in EXTRAS.items():
        found = resolved(extra)
        libraries = {f"nvidia-{name}{suffix}": (0,) for name in ("cublas", "cufft", "curand")}
        for name, floor in ({"dask-cuda": (26, 10), cupy: (14, 2)} | libraries).items():
            if found.get(name, ()) < floor:
                sys.exit(f"the extra {extra} resolves {name} to {found.get(name)}, below {floor}")
        print(f"{extra}: dask-cuda {found['dask-cuda']}, CuPy {found[cupy]}")


if __name__ == "__main__":
    main()
