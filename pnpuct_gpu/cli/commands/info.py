from typing import Annotated, Any

from pnpuct_gpu.cli.console import show, show_fields, show_json
from pnpuct_gpu.cli.declarations import Argument
from pnpuct_gpu.cli.options.groups import Arguments, AsJson, with_options
from pnpuct_gpu.cli.options.settings import reading_options
from pnpuct_gpu.units import format_bytes

_LONGEST_VALUE = 200


@with_options(reading=reading_options)
def info(
    path: Annotated[str, Argument(help="A recording, a folder of frames, an image or a result.")],
    reading: Arguments,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a recording or a result."""
    from pnpuct_gpu.io.containers.choices import ChoiceError
    from pnpuct_gpu.io.description import describe
    from pnpuct_gpu.io.opening import read_recording
    from pnpuct_gpu.io.recording import ReadOptions
    from pnpuct_gpu.io.storage.addresses import location
    from pnpuct_gpu.io.storage.copies import LocalCopies, renamed

    source = location(path)
    path = str(source)
    try:
        with LocalCopies() as copies:
            local = copies.of_input(source, whole=False)
            with read_recording(local, ReadOptions(**reading)) as recording:
                fields = {"path": path, **describe(recording)}
            fields["warnings"] = [renamed(line, copies.names) for line in fields["warnings"]]
    except ChoiceError as choice:
        if choice.flag == "--dataset" and "dataset" in reading:
            raise
        fields = {"path": path, "needs": choice.flag, "candidates": choice.candidates}
    if as_json:
        show_json(fields)
    elif "needs" in fields:
        show(f"{path} can be read in several ways; choose one:")
        show_fields({f"  {fields['needs']} {v}": what for v, what in fields["candidates"].items()})
    else:
        _show(fields)


def _show(fields: dict[str, Any]) -> None:
    from pnpuct_gpu.io.containers.choices import describe_cube

    warnings, stamps = fields.pop("warnings"), fields["stamps"]
    fields |= {
        "shape": describe_cube(fields["shape"]),
        "bytes": format_bytes(fields["bytes"]),
        "fps": f"{fields['fps']:.7g}" if fields["fps"] else "not in the file",
        "stamps": _in_words(stamps) if stamps else "none",
        "simulated": "yes" if fields["simulated"] else None,
    }
    show_fields({name: _shortened(value) for name, value in fields.items()})
    for warning in warnings:
        show(f"warning: {warning}")


def _in_words(stamps: dict[str, Any]) -> str:
    rate = f" at {stamps['fps']:.5g} frames/s" if stamps["fps"] else ""
    steps = f"steps of {1000 * stamps['shortest_step']:.4g} to {1000 * stamps['longest_step']:.4g}"
    return f"{stamps['duration']:.6g} s{rate}, in {steps} ms"


def _shortened(value: Any) -> Any:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    if len(text) > _LONGEST_VALUE:
        return f"{text[:_LONGEST_VALUE]}... (--json gives all)"
    return None if value is None else text
