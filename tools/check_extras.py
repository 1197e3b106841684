"""Whether pip resolves the extras that CI cannot install to the releases that we rely on."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = {"dask-cuda12": ("cupy-cuda12x", "-cu12"), "dask-cuda13": ("cupy-cuda13x", "")}


def resolved(extra: str) -> dict[str, tuple[int, ...]]:
    """Each package's major and minor version. Nothing is installed."""
    options = ["--dry-run", "--ignore-installed", "--quiet", "--report=-"]
    command = [sys.executable, "-m", "pip", "install", *options, f".[{extra}]"]
    report = json.loads(subprocess.check_output(command, cwd=ROOT))
    return {
        each["metadata"]["name"].lower().replace("_", "-"): tuple(
            int(part) for part in each["metadata"]["version"].split(".")[:2] if part.isdecimal()
        )
        for each in report["install"]
    }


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
