"""From bytes in any encoding to plain UTF-8."""

import codecs
import re
import unicodedata

from gpu_nmmv.errors import InputError
from gpu_nmmv.readers.hints import Ambiguous

_MARKS = {"\ufeff".encode(name): name for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")}
_LOOKALIKES = re.compile("[\\u00a0\\u2007\\u202f]"), re.compile("[\\u200b\\u2060\\ufeff]")


def normalised(text: str) -> str:
    """One spelling for names that look the same: composed accents, plain spaces, and nothing invisible."""
    return unicodedata.normalize("NFC", _LOOKALIKES[1].sub("", _LOOKALIKES[0].sub(" ", text)))


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """UTF-8 without a byte-order mark, with \\n for every line ending."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding or marked or not content.isascii() or b"\0" in content[:4096]:
        text = _decode(content, encoding or marked or _declared(content), notes).lstrip("\ufeff")
        content = (plain := normalised(text)).encode()
        if plain != text:
            notes.append("accents and no-break spaces respelled in one way")
    if b"\0" in content:
        raise InputError("it is not text, nor any binary format that is known here")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def _declared(content: bytes) -> str | None:
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(content[:4096]) / 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    found = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", content[:200], re.I)
    return found[1].decode() if found else None


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise Ambiguous(f"it declares the unknown encoding {encoding}", "auto:encoding=utf-8") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        lenient = content[: error.start + 2**16].decode(errors="replace")
        if encoding or len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):  # damaged UTF-8
            raise Ambiguous(f"line {line} is not valid {encoding or 'UTF-8'}", "auto:encoding=latin-1") from None
    # Any one-byte code page keeps names distinct, so a wrong guess changes their spelling and not the graph.
    notes.append(f"line {line} is not UTF-8, so it is read as Windows-1252 (or give auto:encoding=NAME as the format)")
    return codecs.charmap_decode(content, "strict", _WINDOWS)[0]


_WINDOWS = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
