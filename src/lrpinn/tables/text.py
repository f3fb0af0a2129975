"""Text from the bytes that editors and spreadsheets really write."""

import codecs
import re
import unicodedata

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)

_FENCED = re.compile(r"(\s*)```\w*[ \t]*(\n.*\n)[ \t]*```\s*", re.DOTALL)


def decode(data: bytes) -> str:
    """Returns the text in NFC with "\\n" line ends, whatever its encoding. Never fails.

    Bytes that are not Unicode are read as Windows-1252. Another code page then garbles letters
    beyond ASCII, but never a digit or a sign.
    """
    if wide := _wide_encoding(data):
        text = data.decode(wide, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # padding, and the DOS end-of-file mark
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    # Copied from a page with its code fence. The lines keep their numbers.
    if fenced := _FENCED.fullmatch(text):
        text = fenced[1] + fenced[2]
    return unicodedata.normalize("NFC", text)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of digits and signs give away the width and the byte order.
    head = data[:4096].rstrip(b"\x00") + b"\x00" * 3
    zeros = tuple(2 * head[i:-3:4].count(0) > len(head[i:-3:4]) for i in range(4))
    if zeros[2:] == (True, True) and not zeros[0]:
        return "utf-32-le"
    if zeros[:2] == (True, True) and not zeros[3]:
        return "utf-32-be"
    even, odd = head[0:-3:2].count(0), head[1:-3:2].count(0)
    if 8 * max(even, odd) > len(head) - 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
