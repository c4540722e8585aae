"""Text files as lines, whatever their encoding, line ends and compression."""

import codecs
import gzip
import re
from pathlib import Path

from ._guards import MAX_TEXT_BYTES, Unreadable

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


# Digits and separators are the same in all of these, and the first is taken unless the text speaks for another.
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp949", "cp950", "euc-jp", "cp1251", "cp1250", "mac-roman")
_SAMPLE_BYTES = 2**16


def decode(data: bytes, word: str | None = None) -> str:
    """`word` is one that the text is expected to hold, such as the name of a column."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for encoding, high, low in (("utf-16-le", data[1:64:2], data[:64:2]), ("utf-16-be", data[:64:2], data[1:64:2])):
        if high and not any(high) and all(low):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("iso2022_jp" if b"\x1b$B" in data else "utf-8-sig")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        return data.decode(_code_page(data[:_SAMPLE_BYTES], word), errors="replace")


def _code_page(sample: bytes, word: str | None) -> str:
    """A wrong guess mostly garbles labels. But East Asian pages have wide digits, and bars as halves of letters."""

    def merit(page: str) -> tuple[bool, bool, int, int]:
        text = codecs.getincrementaldecoder(page)("replace").decode(sample)
        named = word is not None and word.casefold() in text.casefold()
        widths = {line.count("|") for line in text.splitlines() if "|" in line}
        return named, "\N{REPLACEMENT CHARACTER}" not in text, -len(widths), len(re.findall("[０-９－−]", text))

    return max(_CODE_PAGES, key=merit)


def read_text(path: Path, word: str | None = None) -> str:
    """The whole text, with plain line feeds and minus signs."""
    too_long = Unreadable(f"the text is over the limit of {MAX_TEXT_BYTES >> 20} MiB; save the array as .npy or .npz")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise too_long
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(path) as stream:
            stream.seek(MAX_TEXT_BYTES)  # Unpacks piece by piece, and keeps nothing.
            if stream.read(1):
                raise too_long
        data = gzip.decompress(data)
    text = decode(data, word).rstrip("\x1a")  # DOS marks the end of a file.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")
