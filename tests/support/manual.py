"""The manual's pages, and running their examples."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^(?P<skip><!-- not run: [^\n]+ -->\n+)?```(?P<kind>\w*)\n(?P<code>.*?)^```$", re.M | re.S
)

# One process for a page, so that its Python blocks share their names.
RUNNER = """
import json, subprocess, sys
names = {"__name__": "__main__"}
for kind, code in json.load(sys.stdin):
    print(code, file=sys.stderr)
    if kind == "sh":
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
    else:
        exec(code, names)
"""


def blocks(page):
    return list(BLOCK.finditer(page.read_text(encoding="utf-8")))


def examples(page):
    found = (each for each in blocks(page) if not each["skip"] and each["kind"] in ("sh", "python"))
    return [(each["kind"], each["code"]) for each in found]


def _at_any_pace(code):
    """At a set speed a replay drops the frames that a busy machine is late for."""
    code = re.sub(r"--speed \d+", "--speed inf", code)
    return re.sub(r"speed=\d+", "speed=float('inf')", code)


def run_examples(chosen, folder):
    chosen = [(kind, _at_any_pace(code)) for kind, code in chosen]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run = subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(chosen),
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stderr[-3000:]
