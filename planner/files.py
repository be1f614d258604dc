"""Reading text in whatever encoding it was saved, and writing a file whole or not at all."""

import os
import re
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from planner.errors import ModelError, Problem

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
STANDARD_INPUT = "<stdin>"

_UNMARKED_UTF_16 = re.compile(rb"((?:[^\0]\0){3})|(?:\0[^\0]){3}")
# Bytes that Windows-1252 lacks, a word with no Latin letter, or an accent or mu sign as UTF-8 has it.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xb0-\xff]{4}|[\xc2\xc3\xce][\xa1-\xbf]")


class Text(NamedTuple):
    """A file's text, with its own line ends, and what it takes to save it the same way."""

    text: str
    encoding: str = "utf-8"
    mark: bytes = b""

    def encoded(self) -> bytes:
        return self.mark + self.text.encode(self.encoding)


def file_error(file: object, message: str, cure: str = "") -> ModelError:
    return ModelError([Problem(message, cure=cure, file=None if file is None else str(file))])


def decode(content: bytes, file: str | None = None, *, lenient: bool = False) -> Text:
    """Go by the byte-order mark; without one, try UTF-16 where zero bytes suggest it, UTF-8, then Windows-1252.

    `lenient` is for a file of which only the digits matter: its other text may come out garbled.
    """
    marks = ((encoding, "\ufeff".encode(encoding)) for encoding in MARKED_ENCODINGS)
    encoding, mark = next(((encoding, mark) for encoding, mark in marks if content.startswith(mark)), ("utf-8", b""))
    if not mark and (wide := _UNMARKED_UTF_16.match(content)):
        encoding = "utf-16-le" if wide[1] else "utf-16-be"
    content = content[len(mark) :]
    with suppress(UnicodeDecodeError):
        if "\0" not in (text := content.decode(encoding)):
            return Text(text, encoding, mark)
    if b"\0" in content or encoding != "utf-8":
        raise file_error(file, "this is a binary file, not text", "name a text file, saved as UTF-8")
    if not lenient and (mark or _NOT_WESTERN.search(content)):
        as_utf_8 = content.decode(errors="replace")
        line = as_utf_8.count("\n", 0, as_utf_8.index("\ufffd")) + 1
        message = "the text is in neither UTF-8 nor Windows-1252, or in a mix of encodings"
        raise ModelError([Problem(message, "save the file as UTF-8", file=file, line=line)])
    return Text(content.decode("cp1252", errors="replace"), "cp1252")


def read_text(path: str | os.PathLike[str], *, most_bytes: int = 1 << 28, lenient: bool = False) -> Text:
    """The text of a file, or of standard input for `-`."""
    name = STANDARD_INPUT if path == "-" else os.fspath(path)
    try:
        if path == "-":
            content = sys.stdin.buffer.read(most_bytes + 1) if sys.stdin else b""
        elif os.path.isdir(path):
            raise file_error(name, "this is a folder, not a file", "name a file inside it")
        else:
            with open(path, "rb") as file:
                content = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise file_error(name, "there is no such file", "check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise file_error(name, f"cannot read the file: {_reason(error)}") from None
    if len(content) > most_bytes:
        raise file_error(name, f"the file is larger than the limit of {most_bytes >> 20} MiB")
    return decode(content, name, lenient=lenient)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file in one step, keeping its permissions and any link to it. Text is saved as UTF-8."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe must not be replaced
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except BrokenPipeError:
        raise
    except FileNotFoundError:
        raise file_error(path, "cannot write the file: its folder does not exist", "create the folder first") from None
    except (OSError, ValueError) as error:
        raise file_error(path, f"cannot write the file: {_reason(error)}", "choose another path") from None


def _replace(target: Path, data: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("it is read-only")
    draft = target.with_name(f".planner-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
