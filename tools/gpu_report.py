"""Run all that needs a GPU, and put every outcome into one archive to send to the project.

It holds the machine's hardware, versions and the paths of this checkout, and none of your data.
"""

import argparse
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from pnpuct_gpu.backends.cuda.devices import UnusableError, count_devices
from pnpuct_gpu.errors import InputError, naming_flags
from pnpuct_gpu.io.writers.publishing import published

ROOT = Path(__file__).resolve().parent.parent


def commands(folder: Path) -> dict[str, list[str]]:
    pnpuct, pytest = [sys.executable, "-m", "pnpuct_gpu"], [sys.executable, "-m", "pytest"]
    return {
        "nvidia-smi": ["nvidia-smi"],
        "doctor": [*pnpuct, "doctor", "--json"],
        "tests": [*pytest, "-m", "gpu", "-v", f"--junitxml={folder / 'tests.xml'}"],
        "benchmarks": [
            *pytest,
            "benchmarks/test_cuda.py",
            f"--benchmark-json={folder / 'benchmarks.json'}",
        ],
        "bench": [*pnpuct, "bench", f"--output={folder}"],
    }


def run_logged(command: list[str], log: Path) -> str:
    """A failure is what the archive is for, so it stops nothing."""
    with log.open("wb") as file:
        try:
            status = subprocess.call(command, stdout=file, stderr=subprocess.STDOUT, cwd=ROOT)
        except OSError as error:
            return f"did not start ({error.strerror})"
    return f"FAILED with status {status}" if status else "ok"


def write_report(path: Path, overwrite: bool) -> None:
    with published(path, overwrite) as draft, TemporaryDirectory() as name:
        folder, lines = Path(name), []
        for step, command in commands(folder).items():
            print(f"running {step}", file=sys.stderr)
            lines.append(f"{step}: {run_logged(command, folder / f'{step}.log')}\n")
        (folder / "summary.txt").write_text("".join(lines), "utf-8")
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for each in sorted(folder.iterdir()):
                archive.write(each, each.name)
    print(f"{''.join(lines)}please send {path.absolute()}")


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("pnpuct-gpu-report.zip"))
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier archive")
    given = parser.parse_args(words)
    try:
        count_devices()
    except UnusableError as error:
        if not error.unexpected:  # a GPU that does not start is worth a report
            sys.exit(f"there is no GPU to report on: {error.cause}; {error.remedy}")
    try:
        write_report(given.output, given.overwrite)
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    with naming_flags():
        main()
