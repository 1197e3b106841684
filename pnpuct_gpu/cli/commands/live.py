import os
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pnpuct_gpu.cli.console import say, show_json
from pnpuct_gpu.cli.options.devices import (
    camera_options,
    camera_wish,
    heat_source_options,
    opened_camera,
    opened_source,
    source_wish,
)
from pnpuct_gpu.cli.options.groups import Arguments, titled, with_options
from pnpuct_gpu.cli.options.loop import loop_options
from pnpuct_gpu.cli.options.part_numbers import SaveRecipe
from pnpuct_gpu.cli.options.scene import scene_options
from pnpuct_gpu.cli.options.settings import live_options
from pnpuct_gpu.errors import InputError

if TYPE_CHECKING:
    from pnpuct_gpu.live import Part, Status
    from pnpuct_gpu.simulate.scene import Scene

_LOG_SECONDS = 5  # between status lines where stderr is no terminal


@with_options(
    camera=titled("The camera", camera_options),
    source=titled("The heat source", heat_source_options),
    pace=loop_options,
    arguments=live_options,
    scene=titled("The simulated part", scene_options),
)
def live(
    *,
    camera: Arguments,
    source: Arguments,
    pace: Arguments,
    step: Annotated[
        bool, Option("--step", help="Begin a part at each line on stdin; end with stdin.")
    ] = False,
    early_verdict: Annotated[
        bool, Option("--early-verdict", help="Print a part's line before its files are written.")
    ] = False,
    save_recipe: SaveRecipe = None,
    arguments: Arguments,
    scene: "Scene",
    as_json: Annotated[bool, Option("--json", hidden=True)] = True,  # stdout is always JSON
) -> None:
    """Heat, film and inspect part after part.

    Each part gives one JSON line. Without a --camera the parts are simulated. What no file or flag
    says of the code is the paper's: ls31-, 1 s a bit, 40 frames/s.
    """
    from pnpuct_gpu.live import LiveLoop, LiveOptions
    from pnpuct_gpu.pipeline.arguments import read_arguments, recipe_of, with_recipe
    from pnpuct_gpu.pipeline.recipes import STATION, write_recipe

    stated = with_recipe(arguments | camera | source | {"lead_in": pace.get("lead_in")})
    if recipe := stated.get("recipe"):
        stated["features"] = recipe.arguments.get("features", {}) | stated.get("features", {})
    wish = camera_wish(stated)
    # A recipe's start is about files; the loop knows or finds its own start.
    is_filmed = not wish.device.startswith("replay")
    unused = {*STATION, *["start"] * (is_filmed and "start" not in arguments)}
    settings = read_arguments({name: stated[name] for name in stated if name not in unused}, say)[0]
    pace |= {"lead_in": stated["lead_in"]} if "lead_in" in stated else {}
    pace["parts"] = pace.get("parts", 1) or None
    options = LiveOptions(
        **pace,
        method=str(settings.method),
        backend=settings.backend,
        preparing=settings.preparing,
        inspection=settings.inspection,
        drift=bool(settings.drift),
        responses=False,
        particulars=settings.record,
    )
    with ExitStack() as devices:
        filming, excitation = opened_camera(wish, options, scene, settings.reading)
        devices.callback(filming.close)
        if step and filming.info.part_frames is not None:
            raise InputError("a replay plays its parts back to back; leave --step out")
        heating = opened_source(source_wish(stated))
        if heating:
            devices.callback(heating.close)
        loop = LiveLoop(filming, excitation, heating, options)
        if save_recipe:
            recipe = recipe_of(stated, excitation, method=options.method)
            write_recipe(save_recipe, recipe, overwrite=False)
        for name, value in loop.describe().items():
            say(f"{name}: {value}")
        console = _Console()
        devices.callback(lambda: console.say(str(loop.status())))
        loop.run(
            None if early_verdict else console.show_part,
            on_verdict=console.show_part if early_verdict else None,
            on_preview=console.show_preview,
            on_status=console.show_status,
            is_part_ready=_stepper(loop.stop) if step else None,
        )


class _Console:
    """On a terminal the status line is redrawn in place, below everything else."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._width = 0
        self._logged = time.monotonic()

    def say(self, message: str) -> None:
        with self._lock:
            self._erase()
            say(message)

    def show_part(self, part: "Part") -> None:
        for warning in part.warnings:
            self.say(f"part {part.number}{'' if part.valid else ' is invalid'}: {warning}")
        with self._lock:
            self._erase()
            try:
                show_json(part.as_dict())
            except BrokenPipeError as error:
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                raise InputError("nothing reads the results any more; start it again") from error

    def show_preview(self, part: "Part") -> None:
        found = f": {part.verdict.reason}" if part.verdict else ""
        self.say(f"part {part.number}: preview after {part.latency:.2f} s{found}")

    def show_status(self, status: "Status") -> None:
        if sys.stderr.isatty():
            line = str(status)[: shutil.get_terminal_size().columns - 1]
            with self._lock:
                print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
                self._width = len(line)
        elif time.monotonic() - self._logged >= _LOG_SECONDS:
            self._logged = time.monotonic()
            self.say(str(status))

    def _erase(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0


def _stepper(stop: Callable[[], None]) -> Callable[[], bool]:
    """True once for each line on stdin. After the last one, it stops the loop."""
    lines: deque[bool] = deque()
    descriptor = sys.stdin.fileno()

    def read() -> None:
        # Not through sys.stdin, whose lock a thread must not hold while the program ends.
        try:
            while typed := os.read(descriptor, 4096):
                lines.extend([True] * typed.count(b"\n"))
        finally:
            lines.append(False)

    def is_part_ready() -> bool:
        if lines and not lines[0]:
            stop()
            return False
        return bool(lines) and lines.popleft()

    threading.Thread(target=read, daemon=True).start()
    return is_part_ready
