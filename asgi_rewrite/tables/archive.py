"""The XML files inside a workbook, read so that a small workbook cannot fill the memory."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .. import limits
from ..base.problems import Invalid

_SMALL_BYTES = 16 << 20
_CHUNK_BYTES = 16 << 10
_LONGEST_NAMESPACE = 200


class Archive(zipfile.ZipFile):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        if "[Content_Types].xml" not in self.namelist():
            raise Invalid("the file is an archive, but no xlsx workbook", "save it as CSV or xlsx")
        self.room = min(limits.TABLE_BYTES, max(_SMALL_BYTES, len(data) * limits.TABLE_PACKING))
        unpacked = sum(member.file_size for member in self.infolist())  # zipfile unpacks no more than they say
        if unpacked > self.room:
            raise self.too_large(unpacked)

    def too_large(self, unpacked: int) -> Invalid:
        if unpacked > limits.TABLE_BYTES:
            return Invalid(f"unpacked, the workbook is larger than the limit of {limits.TABLE_BYTES >> 20} MB")
        message = f"the workbook unpacks to more than the limit of {limits.TABLE_PACKING} times its size"
        return Invalid(message, "save it as CSV")

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """For openpyxl, which makes a tree of all that it is given."""
        with self.open(name) as stream:
            data = stream.read(limits.TABLE_PIECE_BYTES + 1)
        _check_piece(len(data))
        parser = _parser(namespace_separator=" ")
        parser.StartNamespaceDeclHandler = _check_namespace
        parser.Parse(data, True)
        return data

    def children(self, name: str, *path: str) -> Iterator[list[Element]]:
        """Those of the element at a path of tags, a few at a time. Tags keep their prefix, as in x:row."""
        builder, parser = TreeBuilder(), _parser()
        document = builder.start("", {})
        # No Python code runs for an element, which is what makes this quick.
        parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
        parser.CharacterDataHandler, parser.buffer_text = builder.data, True
        parent, held = None, 0
        with self.open(name) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                parser.Parse(chunk)
                _check_piece(held := held + len(chunk))
                if parent is None:
                    parent = _at(document, path)
                if parent is not None and len(parent) > 1:
                    yield parent[:-1]  # the last may be unfinished
                    del parent[:-1]
                    held = 0
                if parent is not None and parent is not document[0] and parent is not document[0][-1]:
                    while stream.read(_CHUNK_BYTES):  # what follows is only needed for the checksum
                        pass
                    break
            else:
                parser.Parse(b"", True)
        parent = _at(document, path)
        if parent is not None:
            yield parent[:]


def has_tag(element: Element, tag: str) -> bool:
    return element.tag.rpartition(":")[2] == tag


def _at(element: Element, path: tuple[str, ...]) -> Element | None:
    for tag in path:
        found = next((child for child in element if has_tag(child, tag)), None)
        if found is None:
            return None
        element = found
    return element


def _parser(namespace_separator: str | None = None) -> expat.XMLParserType:
    parser = expat.ParserCreate(None, namespace_separator, intern=None)
    parser.StartDoctypeDeclHandler = _refuse_doctype
    return parser


def _refuse_doctype(*_: object) -> NoReturn:
    raise ValueError("it holds a DOCTYPE")  # no spreadsheet writes one, and its entities could grow to any size


def _check_namespace(prefix: str | None, name: str | None) -> None:
    if len(name or "") > _LONGEST_NAMESPACE:  # a tree repeats it in every tag
        raise ValueError("the name of a namespace is too long")


def _check_piece(size: int) -> None:
    if size > limits.TABLE_PIECE_BYTES:
        message = f"a row of the workbook, or its settings, exceed the limit of {limits.TABLE_PIECE_BYTES >> 20} MB"
        raise Invalid(message, "save it as CSV")
