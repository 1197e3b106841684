"""The report: one HTML file that needs nothing else. Users' text enters it only through `_text`."""

import html
import json
import math
import shlex
from base64 import b64encode
from collections.abc import Iterable, Sequence
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray

from pnpuct_gpu.analysis.verdict import Verdict
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.writers.publishing import published, require_writable
from pnpuct_gpu.pipeline.result import Result
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.report.content import Content, gather_content
from pnpuct_gpu.report.packing import binned, pack_image
from pnpuct_gpu.report.tables import indication_rows, with_units
from pnpuct_gpu.version import __version__

_MOST_PIXELS = 640 * 512  # larger images are binned
_SHOWN_ELSEWHERE = ("command", "verdict", "warnings")
_SCRIPTS = ("images.js", "chart.js", "viewer.js")


def require_page_name(page: Path, overwrite: bool, inputs: Sequence[Path | None]) -> None:
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is a web page; end the name {page} in .html")
    require_writable(page, overwrite, inputs)


def save_page(
    page: Path,
    result: Result,
    settings: Settings,
    command: tuple[str, Path | None, str],
    overwrite: bool,
) -> None:
    """Of a result with its verdict. `command` makes the page again: name, input and output flag."""
    name, source, flag = command
    line = ""
    if source is not None and settings.flags is not None:
        given = f"./{source}" if str(source).startswith("-") else str(source)
        line = shlex.join(["pnpuct", name, given, flag, *settings.flags])
    assert result.verdict is not None
    with published(page, overwrite) as draft:
        title = source.name if source else "frames in memory"
        draft.write_bytes(render_page(title, result, result.verdict, line, settings.memory))


def render_page(name: str, source: Result, verdict: Verdict, command: str, memory: int) -> bytes:
    """`command` is the line that makes this page."""
    content = gather_content(source, verdict, memory)
    factor = math.ceil(math.sqrt(content.good.size / _MOST_PIXELS))
    script = "\n".join(map(_asset, _SCRIPTS))
    commands = [source.attributes.get("command"), command]
    height, width = content.good.shape
    facts = [f"{height} \N{MULTIPLICATION SIGN} {width} pixels", f"pulse of {source.t_bit:g} s"]
    facts += [f"{key} {source.attributes[key]}" for key in ("method",) if key in source.attributes]
    facts += [f"shown as means of {factor} \N{MULTIPLICATION SIGN} {factor} pixels"] * (factor > 1)
    page = Template(_asset("page.html")).substitute(
        name=_text(name),
        style=_asset("page.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        warnings=_warnings(source),
        outcome=verdict.outcome,
        reason=_text(verdict.reason),
        simulated='<span class="tag">Simulated data</span>'
        * bool(source.attributes.get("simulated")),
        facts=_text(", ".join(facts)),
        last_window=len(content.windows) - 1,
        indications=_indications(verdict, source.units),
        maps="".join(
            f"<figure><figcaption>{_text(with_units(each.title, each.units))}</figcaption></figure>"
            for each in content.maps
        ),
        commands="".join(f"<pre>{_text(line)}</pre>" for line in commands if line),
        settings="".join(
            f"<div><dt>{_text(key)}</dt><dd>{_text(_setting(value))}</dd></div>"
            for key, value in sorted(source.attributes.items())
            if key not in _SHOWN_ELSEWHERE and value != ""
        ),
        version=__version__,
        data=json.dumps(_data(source, verdict, content, factor)).replace("<", "\\u003c"),
    )
    return page.encode()


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _text(value: object) -> str:
    """Markup is escaped, and characters that would hide or reorder text are spelled out."""
    return html.escape("".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value)))


def _setting(value: object) -> object:
    if isinstance(value, list):
        return " ".join(map(str, value))
    return f"{value:.10g}" if isinstance(value, float) else value


def _warnings(source: Result) -> str:
    if source.quality_ok and not source.warnings:
        return ""
    heading = "Warnings" if source.quality_ok else "Do not trust these images"
    lines = source.warnings or ["the recording failed its quality checks"]
    items = "".join(f"<li>{_text(line)}</li>" for line in lines)
    kind = "caution" if source.quality_ok else "fail"
    body = f"<h2>{heading}</h2><ul>{items}</ul>"
    return f'<section id="warnings" class="{kind}" role="alert">{body}</section>'


def _indications(verdict: Verdict, units: str | None) -> str:
    if not verdict.indications:
        return "<p>None.</p>" if verdict.labels is not None else "<p>Not inspected.</p>"

    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{_text(text)}</{tag}>" for text in texts)

    heading, *rows = indication_rows(verdict, units)
    body = "".join(f'<tr tabindex="0">{cells("td", row)}</tr>' for row in rows)
    return f"<table><thead><tr>{cells('th', heading)}</tr></thead><tbody>{body}</tbody></table>"


def _data(source: Result, verdict: Verdict, content: Content, factor: int) -> dict[str, Any]:
    def packed(image: NDArray, limits: tuple[float, float] | None = None) -> dict[str, Any]:
        return pack_image(binned(image, content.good, factor), limits)

    times, edges = source.times, np.array(content.windows.edges)
    return {
        "image": content.good.shape,
        "origin": source.origin,
        "factor": factor,
        "units": source.units or "",
        "pulse": source.t_bit,
        "times": content.windows.means(times).tolist(),
        "spans": np.column_stack([times[edges[:-1]], times[edges[1:] - 1]]).tolist(),
        "counts": content.windows.counts.tolist(),
        "best": content.best,
        "reference": [value if math.isfinite(value) else None for value in content.reference],
        "frames": [packed(image) for image in content.means],
        "maps": [packed(each.image, each.limits) for each in content.maps],
        "indications": [
            {
                "y": each.y,
                "x": each.x,
                "area": each.area,
                "time": each.best_time,
                "outline": outline,
            }
            for each, outline in zip(
                verdict.indications, _outlines(verdict, source.origin), strict=True
            )
        ],
        "palettes": {name: _palette(name) for name in ("inferno", "viridis")},
    }


def _outlines(verdict: Verdict, origin: Sequence[int]) -> Iterable[str]:
    """SVG paths along the pixels' edges, from the image's corner."""
    for number, each in enumerate(verdict.indications, 1):
        assert verdict.labels is not None
        top, left, bottom, right = np.subtract(each.box, np.tile(origin, 2))
        inside = np.pad(verdict.labels[top:bottom, left:right] == number, 1)
        across = np.argwhere(inside[1:, 1:-1] != inside[:-1, 1:-1])
        down = np.argwhere(inside[1:-1, 1:] != inside[1:-1, :-1])
        yield "".join(
            f"M{left + x} {top + y}{stroke}"
            for edges, stroke in ((across, "h1"), (down, "v1"))
            for y, x in edges
        )


def _palette(name: str) -> list[int]:
    return colormaps[name](np.arange(256), bytes=True).ravel().tolist()
