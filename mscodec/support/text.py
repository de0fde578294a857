"""Text from outside: reading small files however they were saved, and showing it safely."""

import codecs
import itertools
import re
from pathlib import Path
from xml.etree import ElementTree

from mscodec.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What `>>` adds to a file in PowerShell 5.1, whatever the file's own encoding.
_APPENDED_UTF16 = re.compile(rb"(?:\xff\xfe)?((?:[^\0]\0){2,})")


def read_text(path: Path) -> str:
    """The file's text with plain line ends. Bytes that are not UTF-8 are read as Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    pieces = _APPENDED_UTF16.split(data) if encoding == "utf-8" else [data]
    text = "".join(map(_decode, pieces, itertools.cycle([encoding, "utf-16-le"])))
    return re.sub("\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\x00"))


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def parse_xml(text: str, path: Path) -> ElementTree.Element:
    """The document, with the names of tags and attributes in lower case and without namespaces."""
    if re.search("<!ENTITY", text, re.IGNORECASE):
        raise InputError(f"{path}: XML entity definitions are not read")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text, flags=re.IGNORECASE))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {
            name.rpartition("}")[2].lower(): value.strip() for name, value in element.attrib.items()
        }
    return root


def parse_size(text: str) -> tuple[int, ...] | None:
    """Numbers joined by x or commas, as in "5x5"."""
    parts = re.split("[x,\u00d7]", text.lower())
    return tuple(map(int, parts)) if all(re.fullmatch(r"\s*[0-9]{1,12}\s*", part) for part in parts) else None


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def printable(text: str) -> str:
    """Names and metadata come from files, so no character of theirs may steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
