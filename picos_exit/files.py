"""The envelope of a saved result: one JSON object with a format, a version and a kind.

Floats are written as the shortest text that reads back to the same bits. A pickle holds the same
document, and goes through the same check. docs/file-format.md describes the format.
"""

import json
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .errors import CertificateError, InputError, InputTypeError, NotProvedError, TooLargeError
from .pickling import register, stored

FORMAT = "picos_exit"
VERSION = 2
# Parsing can take 30 times a file's size in memory.
MAX_BYTES = 100_000_000

Document = dict[str, Any]
PathLike = str | os.PathLike[str]

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)
# Filled while the package is imported, and constant from then on.
_READERS: dict[str, Callable[[Document], Any]] = {}


def register_reader(kind: str, reader: Callable[[Document], Any]) -> None:
    """Says how to make a result from a document of some `kind`, and to prove it again.

    The reader raises `NotProvedError` if the claim does not hold. If the document is malformed, it
    may raise whatever Python does.
    """
    _READERS[kind] = reader


def envelope(kind: str, content: Document) -> Document:
    """The whole document for some `content`."""
    return {"format": FORMAT, "version": VERSION, "kind": kind, **content}


def write(path: PathLike, document: Document) -> None:
    """Replaces the file in one step, so that a failure leaves any earlier one whole."""
    _check_path(path)
    target = Path(os.path.realpath(path))
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"path must name a file in a folder that exists, but is {str(path)!r}.")
    text = _text(document)
    if len(text) > MAX_BYTES:
        raise TooLargeError(
            f"The result needs {len(text):,} bytes, and files are limited to {MAX_BYTES:,}. "
            "Nothing was written; pickle it instead."
        )
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: PathLike) -> Any:
    """The result in a file, proved again."""
    _check_path(path)
    content = bytearray()
    with open(path, "rb") as file:  # in pieces, since a pipe has no size to ask for
        while len(content) <= MAX_BYTES and (piece := file.read(2**16)):
            content += piece
    if len(content) > MAX_BYTES:
        raise CertificateError(f"{path} is too large: files are limited to {MAX_BYTES:,} bytes.")
    return _parse(content, str(path))


def pickled(document: Document) -> tuple[Any, ...]:
    """What `__reduce__` returns for a result with this document."""
    return stored("document", _text(document))


def open_document(document: Any, source: str = "The pickle") -> Any:
    """The result that a parsed document holds, proved again. Errors name its `source`."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CertificateError(f"{source} was not saved by picos_exit.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise CertificateError(
            f"{source} has format version {version}, newer than this release reads ({VERSION}). "
            "Upgrade picos_exit."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"no format has version {version!r}")
        return _READERS[document["kind"]](document)
    except NotProvedError as error:
        raise CertificateError(f"{source} does not prove its claim. {error}") from None
    except TooLargeError as error:
        raise CertificateError(f"{source} is too large to check. {error}") from None
    except _MALFORMED as error:
        raise CertificateError(
            f"{source} is damaged ({type(error).__name__}: {error}). Save the result again."
        ) from None


def _check_path(path: object) -> None:
    # `open` would take an integer for a descriptor, and close it.
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputTypeError(f"path must be the name of a file, not {type(path).__name__}.")


def _text(document: Document) -> str:
    entries = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _parse(content: bytearray | str, source: str = "The pickle") -> Any:
    try:
        document = json.loads(content)  # which sees to byte-order marks, UTF-16 and line ends
    except (ValueError, RecursionError) as error:
        raise CertificateError(
            f"{source} is truncated or is not JSON ({error}). Save the result again."
        ) from None
    return open_document(document, source)


register("document", _parse)
