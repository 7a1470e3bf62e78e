"""Turn the bytes of a text file into UTF-8 with one spelling for each name, which is what every parser expects."""

import math
import re
import unicodedata

import charset_normalizer
from charset_normalizer.utils import any_specified_encoding

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput

UNICODE = ["utf_32", "utf_16", "utf_8"]
"""The encodings that are preferred, in this order. The first two need a byte-order mark."""

CODE_PAGES = {"cp1252": "Windows-1252", "cp850": "the DOS code page 850"}
"""The encodings for other text, in order of preference. The second has a character for every byte.

Any one-byte code page keeps different names apart, so a wrong one changes how the names are spelled, and not the graph.
"""

UTF_16_WITHOUT_MARK = ["utf_16_le", "utf_16_be"]
"""The last resort, for text that has null characters in all the other encodings."""

_NO_BREAK_SPACES = re.compile("[\\u00a0\\u2007\\u202f]")
_INVISIBLE_CHARACTERS = re.compile("[\\u200b\\u2060\\ufeff]")
_INVALID_BYTE = "\ufffd"  # what a lenient decoder puts in the place of an invalid byte
_END_OF_FILE = "\x1a"  # DOS programs append this character

_NAME_ANOTHER = "or give auto:encoding=NAME as the format"
_NOT_TEXT = "it is not text, nor any binary format that is known here"


def normalize_spelling(text: str) -> str:
    """Return the text with composed accents, plain spaces and no invisible characters.

    Names that look the same are then equal.
    """
    return unicodedata.normalize("NFC", _INVISIBLE_CHARACTERS.sub("", _NO_BREAK_SPACES.sub(" ", text)))


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text as UTF-8, without a byte-order mark and with a line feed for every line ending.

    The `encoding` is the user's, or None to recognize it. What the user should know is appended to `notes`.
    """
    decoded = _decode_as(content, encoding) if encoding else _decode(content, notes)
    if "\0" in decoded:
        raise InputError(_NOT_TEXT)
    text = decoded.lstrip("\ufeff")
    respelled = text if text.isascii() else normalize_spelling(text)
    if respelled != text:
        notes.append("accents and no-break spaces respelled in one way")
    return respelled.rstrip(_END_OF_FILE).encode().replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not valid {encoding}: give another encoding") from None


def _decode(content: bytes, notes: list[str]) -> str:
    """Return the text in the most preferred of the encodings in which it is valid. XML may declare one."""
    declared = any_specified_encoding(content) if content.startswith(b"<?xml") else None
    preferred = [*UNICODE, *filter(None, [declared]), *CODE_PAGES]
    # The library ranks encodings by how much the text resembles prose, which a list of names and numbers does not.
    # So no text is rejected as too messy, and the order of preference is ours.
    matches = charset_normalizer.from_bytes(content, cp_isolation=preferred + UTF_16_WITHOUT_MARK, threshold=math.inf)
    texts = {name: str(match) for match in matches if "\0" not in str(match) for name in match.could_be_from_charset}
    encoding = next((name for name in preferred if name in texts), None)
    if encoding is None:  # in the wrong byte order, UTF-16 is not ASCII and has no line endings
        readable = [text for text in texts.values() if text.isascii() or "\n" in text]
        if not readable:
            raise InputError(_NOT_TEXT)
        return max(readable, key=lambda text: text.count("\n"))
    if encoding in CODE_PAGES and encoding != declared:
        _refuse_damaged_utf8(content)
        notes.append(f"it is not UTF-8, so it is read as {CODE_PAGES[encoding]} ({_NAME_ANOTHER})")
    return texts[encoding]


def _refuse_damaged_utf8(content: bytes) -> None:
    """Refuse UTF-8 that has a few bytes in another encoding, since a name spelled in both would become two nodes."""
    text = content.decode(errors="replace")
    valid_letters = len(re.findall(rf"[^\0-\x7f{_INVALID_BYTE}]", text))
    if text.startswith("\ufeff") or valid_letters > 2 * text.count(_INVALID_BYTE):
        line = text.count("\n", 0, text.find(_INVALID_BYTE)) + 1
        raise AmbiguousInput(f"line {line} is not valid UTF-8", "auto:encoding=latin-1")
