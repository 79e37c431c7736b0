"""The one place where a user's file becomes text, however an editor saved it."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from topologies.entries.base import plain_spaces
from topologies.errors import InputError, over_limit, suggestion
from topologies.limits import MAX_FILE_BYTES, MAX_SEPARATORS

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19]")
_COMMENT = re.compile(r"(^|\s)#.*")
# Western text has accented letters one or two at a time, and no symbols inside its words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|(?<![A-Za-z\x80-\uffff])[À-ÿ]{2,3}(?![A-Za-z\x80-\uffff])"
    r"|[^\x00-\x7fÀ-ÿŠšŽžŒœµ°€\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e…]"
)


@dataclass(frozen=True)
class Text:
    content: str
    """With `\\n` for every kind of line end."""
    notes: tuple[str, ...] = ()


def read_bytes(path: Path) -> bytes:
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
    raw = read_bytes(path)
    try:
        return _decode(raw)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=str(path)) from None


def _decode(raw: bytes) -> Text:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive; save it as CSV, or unpack it")
    encoding = _marked_encoding(raw)
    guessed = False
    try:
        content = raw.decode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        if encoding is not None:
            raise InputError(f"it is marked as {encoding} text, but cannot be read so") from None
        content, guessed = raw.decode("cp1252", errors="replace"), True
    # BRITE's C++ generator leaves a NUL in its header, and DOS ends a file with Ctrl-Z.
    if _BINARY.search(content) or content.count("\0") > 4:
        raise InputError("this is a binary file, not text")
    separators = max(map(content.count, "\r\n")) + content.count(",") + content.count("<")
    if separators > MAX_SEPARATORS:
        raise InputError(over_limit("lines, commas and tags", separators, MAX_SEPARATORS))
    content = re.sub(r"(?<!\r)\r+\n|\r", "\n", content).rstrip("\x1a")
    notes = _code_page_notes(content) if guessed else ()
    content = plain_spaces(content)
    if not content.strip():
        raise InputError("the file is empty")
    return Text(content, notes)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high bytes of mostly Latin text are zero.
    even, odd = raw[0:400:2], raw[1:400:2]
    if odd.count(0) > max(len(odd) / 2, 4 * even.count(0)):
        return "utf-16-le"
    if even.count(0) > max(len(even) / 2, 4 * odd.count(0)):
        return "utf-16-be"
    declared = _DECLARED.match(raw)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _code_page_notes(content: str) -> tuple[str, ...]:
    """Nothing in a file names its code page, so accept only what looks Western, and say so."""
    notes: tuple[str, ...] = ()
    for number, whole_line in enumerate(content.split("\n"), 1):
        line = _COMMENT.sub("", whole_line)
        if line.isascii():
            continue
        if _NOT_WESTERN.search(line) or re.search("[ÃÂ][\x80-\xbf]", line):
            cause = "the text is not UTF-8, and its code page cannot be told; save it as UTF-8"
            raise InputError(cause, place=f"line {number}")
        if not notes:
            word = next(
                word for word in re.split(r"[ \t,;:\[\]{}<>\"]", line) if not word.isascii()
            )
            notes = (f"not UTF-8, so read as Windows-1252, in which line {number} has {word!r}",)
    return notes
