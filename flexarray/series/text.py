"""From the bytes of a file to its text."""

import codecs

from flexarray.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 20_000
_WESTERN_AT_MOST = 0.3
"""Western text has few letters outside ASCII, and they stand apart from each other."""


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[start::2].count(0) > 0.3 * len(sample):
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        return _code_page(sample)
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """Choose a legacy code page. Digits are alike in all, so it can change only names."""
    high = [byte > 127 for byte in sample]
    in_runs = sum(map(all, zip(high, high[1:], high[2:], strict=False)))
    if in_runs <= _WESTERN_AT_MOST * sum(high):
        return "latin-1" if set(sample) & set(b"\x81\x8d\x8f\x90\x9d") else "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(b"\n".join(sample.splitlines()[:50])).best()
    return best.encoding if best else "latin-1"


def decode(content: bytes, place: str, encoding: str | None = None) -> tuple[str, str]:
    """Give the text with plain line ends, and the encoding that it had."""
    encoding = encoding or _encoding_of(content)
    try:
        text = content.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{place}: cannot be read as {encoding} text ({error}). Save it as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{place}: holds binary data, not text. Save it as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding
