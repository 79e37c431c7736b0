"""Decodes a scenario, network or trace file into text, however an editor saved it."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from topologies.errors import InputError, over_limit, suggestion
from topologies.limits import MAX_FILE_BYTES, MAX_SEPARATORS

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
"""UTF-32 comes first, as its little-endian mark starts with that of UTF-16."""
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of a ZIP file, such as .xlsx, and of an OLE file, such as .xls."""
_SAMPLE_BYTES = 400
"""How much of a file is looked at to recognize UTF-16: a few lines."""
_MIN_ZERO_RATIO = 4
"""UTF-16 has its zero bytes at even or at odd offsets, whereas binary data has them at both."""
_MAX_NULS = 4
"""A file with more NUL bytes is binary. A few are allowed, as BRITE leaves one in its header."""
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_ODD_SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u2060\ufeff")
"""No-break and thin spaces become plain ones, and zero-width ones are removed."""
_CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x19]")
_COMMENT = re.compile(r"(^|\s)#.*")
# Western text has accented letters one or two at a time, and no symbols inside its words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|(?<![A-Za-z\x80-\uffff])[À-ÿ]{2,3}(?![A-Za-z\x80-\uffff])"
    r"|[^\x00-\x7fÀ-ÿŠšŽžŒœµ°€\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e…]"
)
_MISREAD_UTF8 = re.compile("[ÃÂ][\x80-\xbf]")
"""What an accented letter in UTF-8 turns into when it is read as Windows-1252."""


@dataclass(frozen=True)
class Text:
    """A decoded file."""

    content: str
    """With `\\n` for every kind of line end."""
    notes: tuple[str, ...] = ()
    """Holds a note if the encoding had to be guessed."""


def read_bytes(path: Path) -> bytes:
    """A file's bytes. Raises `InputError` if it is missing, unreadable or too large."""
    try:
        if path.is_dir():
            raise InputError("this is a folder, not a file", file=str(path))
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        hint = suggestion(path.name, (sibling.name for sibling in path.parent.glob("*.*")))
        raise InputError(f"no such file{hint}", file=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}", file=str(path)) from None
    except ValueError:
        raise InputError("not a possible file name", file=repr(str(path))) from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"larger than the limit of {MAX_FILE_BYTES >> 20} MiB", file=str(path))
    return raw


def read_text(path: Path) -> Text:
    """A file's text. Raises `InputError` also if it is empty, binary or in an unknown encoding."""
    raw = read_bytes(path)
    try:
        return _decode(raw)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=str(path)) from None


def _decode(raw: bytes) -> Text:
    """Decode by the encoding that the bytes show, else as UTF-8, else as Windows-1252."""
    if raw.startswith(_ARCHIVE_SIGNATURES):
        raise InputError("this is a workbook or an archive; save it as CSV, or unpack it")
    encoding = _detect_encoding(raw)
    guessed = False
    try:
        content = raw.decode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        if encoding is not None:
            raise InputError(f"it is marked as {encoding} text, but cannot be read so") from None
        content, guessed = raw.decode("cp1252", errors="replace"), True
    if _CONTROL_CHARACTERS.search(content) or content.count("\0") > _MAX_NULS:
        raise InputError("this is a binary file, not text")
    separators = max(map(content.count, "\r\n")) + content.count(",") + content.count("<")
    if separators > MAX_SEPARATORS:
        raise InputError(over_limit("lines, commas and tags", separators, MAX_SEPARATORS))
    # Unify the line ends, and drop the Ctrl-Z with which DOS ends a file.
    content = re.sub(r"(?<!\r)\r+\n|\r", "\n", content).rstrip("\x1a")
    notes = _code_page_notes(content) if guessed else ()
    content = normalize_spaces(content)
    if not content.strip():
        raise InputError("the file is empty")
    return Text(content, notes)


def _detect_encoding(raw: bytes) -> str | None:
    """The encoding shown by a byte-order mark, by zero bytes or by an XML declaration."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high bytes of mostly Latin text are zero.
    even, odd = raw[0:_SAMPLE_BYTES:2], raw[1:_SAMPLE_BYTES:2]
    if odd.count(0) > max(len(odd) / 2, _MIN_ZERO_RATIO * even.count(0)):
        return "utf-16-le"
    if even.count(0) > max(len(even) / 2, _MIN_ZERO_RATIO * odd.count(0)):
        return "utf-16-be"
    declared = _XML_ENCODING.match(raw)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _code_page_notes(content: str) -> tuple[str, ...]:
    """A note that the text was read as Windows-1252, if that affects anything but comments.

    Nothing in a file names its code page. So a line that does not look like a Western language is
    refused, as its names would be garbled.
    """
    notes: tuple[str, ...] = ()
    for number, whole_line in enumerate(content.split("\n"), 1):
        line = _COMMENT.sub("", whole_line)
        if line.isascii():
            continue
        if _NOT_WESTERN.search(line) or _MISREAD_UTF8.search(line):
            cause = "the text is not UTF-8, and its code page cannot be told; save it as UTF-8"
            raise InputError(cause, place=f"line {number}")
        if not notes:
            word = next(
                word for word in re.split(r"[ \t,;:\[\]{}<>\"]", line) if not word.isascii()
            )
            notes = (f"not UTF-8, so read as Windows-1252, in which line {number} has {word!r}",)
    return notes


def normalize_spaces(text: str) -> str:
    """Replace the invisible kinds of space that come with text pasted from a web page."""
    return text if text.isascii() else text.translate(_ODD_SPACES)


def fold(key: object) -> str:
    """A key in its standard spelling, which is lower case with underscores: `packet_size`."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())
