"""From a file's bytes to its text."""

import codecs
import re

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array file",
}
_SAMPLE_BYTES = 2000  # Enough to reach past a header in another script to the rows of digits.
# A run of characters beyond ASCII in which some byte is not UTF-8.
_STRAY_BYTES = re.compile("(?<![^\0-\x7f])[^\0-\x7f]*[\udc80-\udcff][^\0-\x7f]*")


def decode(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    """The text, and the encoding in which more can be appended to it.

    A byte-order mark outranks `encoding`. A guess is added to `notes`.
    """
    for signature, kind in _NOT_TEXT.items():
        if raw.startswith(signature):
            raise ValueError(f"{source} is {kind}, not text. Save the table as CSV.")
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw)
    if encoding is None:
        return _utf8_or_western(raw, source, notes)
    try:
        return raw.decode(encoding).lstrip("\ufeff"), encoding
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try cp1252, gbk or cp932.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"{source}, line {line} is not valid {encoding}. Save the file again as UTF-8."
        ) from None


def _unmarked_utf16(raw: bytes) -> str | None:
    """UTF-16 without a byte-order mark, in which every other byte of an ASCII character is 0."""
    sample = raw[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _utf8_or_western(raw: bytes, source: str, notes: list[str]) -> tuple[str, str]:
    text = raw.decode("utf-8", "surrogateescape")

    def western(match: re.Match[str]) -> str:
        letters = match[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        # Western words have their accents one or two at a time; other scripts come in runs.
        if "\ufffd" in letters or len(letters.strip()) > 1 + letters.isalpha():
            line = text.count("\n", 0, match.start()) + 1
            raise ValueError(
                f"{source}, line {line} is not UTF-8. Name the file's encoding, such as "
                "--encoding gbk, cp932 or cp1251, or save it as UTF-8."
            )
        return letters

    repaired, strays = _STRAY_BYTES.subn(western, text)
    if not strays:
        return text, "utf-8"
    notes.append(f"{source} is not UTF-8, and was read as cp1252. If not, give --encoding.")
    return repaired, "cp1252"
