"""Every figure and table by its name, written into one folder."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from pnpuct_gpu.io.failures import writing
from pnpuct_gpu.io.writers.publishing import published

from . import accuracy, claims, codes, pixels, responses

FIGURES: dict[str, Callable[[], Figure]] = {
    "3": codes.other_excitations,
    "5": lambda: codes.cyclic_autocorrelations(biased=False),
    "6": lambda: codes.cyclic_autocorrelations(biased=True),
    "7": codes.oversampling,
    "8": pixels.long_pulse_and_code,
    "13": pixels.steps,
    "14": lambda: pixels.dc_removal(preview=False),
    "15": responses.bit_times,
    "16": lambda: responses.flaw_curves(preview=False),
    "17": lambda: responses.images(preview=False),
    "18": lambda: pixels.dc_removal(preview=True),
    "19": lambda: responses.flaw_curves(preview=True),
    "20": lambda: responses.images(preview=True),
}
TABLES = {"claims": claims.tables, "accuracy": accuracy.tables}


def reproduce(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield each file once it is written. Those of an earlier run are replaced."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        path = folder / (f"{name}.md" if name in TABLES else f"figure-{name:0>2}.png")
        with published(path, overwrite=True) as draft:
            if name in TABLES:
                sections = "\n\n".join(f"{each.title}\n\n{each}" for each in TABLES[name]())
                draft.write_text(f"All data are simulated.\n\n{sections}\n", encoding="utf-8")
            else:
                figure = FIGURES[name]()
                figure.suptitle(f"After Fig. {name}, simulated: {figure.get_suptitle()}")
                figure.savefig(draft, dpi=100, metadata={"Title": figure.get_suptitle()})
        yield path
