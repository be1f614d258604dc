"""Reading text in whatever encoding it was saved, and writing a file whole or not at all."""

import codecs
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from planner.errors import ModelError, Problem

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
STANDARD_INPUT = "<stdin>"


class Text(NamedTuple):
    """A file's text, with its own line ends, and what it takes to save it the same way."""

    text: str
    encoding: str = "utf-8"
    mark: bytes = b""

    def encoded(self) -> bytes:
        return self.mark + self.text.encode(self.encoding)


def file_error(file: object, message: str, cure: str = "") -> ModelError:
    return ModelError([Problem(message, cure=cure, file=None if file is None else str(file))])


def decode(content: bytes, file: str | None = None) -> Text:
    """Go by the byte-order mark; without one, try UTF-16 where the zero bytes suggest it, UTF-8, then Windows-1252."""
    marks = ((encoding, codecs.BOM_UTF8.decode().encode(encoding)) for encoding in MARKED_ENCODINGS)
    candidates = [(encoding, mark) for encoding, mark in marks if content.startswith(mark)][:1]
    if not candidates and b"\0" in content[:64]:
        candidates = [("utf-16-be" if content[:64:2].count(0) > content[1:64:2].count(0) else "utf-16-le", b"")]
    for encoding, mark in candidates or [("utf-8", b""), ("cp1252", b"")]:
        with suppress(UnicodeDecodeError):
            text = content[len(mark) :].decode(encoding)
            if "\0" not in text and (mark or encoding in ("utf-8", "cp1252") or "\n" in text or text.isascii()):
                return Text(text, encoding, mark)
    raise file_error(file, "this is a binary file, or text in an unknown encoding", "save it as UTF-8 text")


def read_text(path: str | os.PathLike[str], *, most_bytes: int = 1 << 28) -> Text:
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
    return decode(content, name)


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
