"""Text in whatever encoding Windows programs and spreadsheets saved it."""

import codecs

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:256]
    for half, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if encoding is None and half.count(0) > len(half) / 2:  # UTF-16 without its mark
            encoding = name
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:  # digits are alike in every code page
        text = data.decode("cp1252", errors="replace")
    return text.rstrip("\x1a")
