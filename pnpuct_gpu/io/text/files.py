"""Text as Windows programs, spreadsheets and people write it."""

import csv
import re
from pathlib import Path

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.limits import LARGEST_TEXT
from pnpuct_gpu.io.text.encodings import decode_text
from pnpuct_gpu.units import format_bytes

# A spreadsheet's errors, such as #DIV/0! and #N/A, stand for a value and start no comment.
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/[AV]\b)|%|//")
NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)", re.I | re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII)
_PLAIN = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{NON-BREAKING HYPHEN}", "-"),
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        **dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"),
        **{chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    }
)


def read_lines(path: Path, largest: int = LARGEST_TEXT) -> list[str]:
    size = path.stat().st_size
    if size > largest:
        raise InputError(
            f"{path} has {format_bytes(size)}, beyond the limit of {format_bytes(largest)} for "
            "such a text; check the path"
        )
    text = decode(path.read_bytes())
    if "\0" in text:
        raise InputError(
            f"{path} is not text; export it again or, for raw binary frames, pass "
            f"{argument('raw_shape')}"
        )
    return split_lines(text)


def split_lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def decode(data: bytes) -> str:
    text = decode_text(data)
    return text if text.isascii() else text.translate(_PLAIN)


def without_thousands(cell: str) -> str:
    """'5.792,0' as '5792.0', and also '5.792' as '5792'. Any other text stays as it is."""
    match = _GROUPED.fullmatch(cell)
    return (
        cell if match is None else match[1].replace(match[2], "") + f".{match[3]}" * bool(match[3])
    )


def unquoted(lines: list[str]) -> list[str]:
    """Quotes off. Where they shield commas between commas, semicolons become the separator."""
    quoted = [line for line in lines if '"' in line]
    if not quoted:
        return lines
    outside = "".join(quoted[-1].split('"')[::2])
    if "," not in outside or ";" in outside or "\t" in outside:
        return [line.replace('"', "") for line in lines]
    try:
        return [";".join(next(csv.reader([line], skipinitialspace=True), [])) for line in lines]
    except csv.Error:  # a cell of absurd length, which the caller will refuse
        return lines
