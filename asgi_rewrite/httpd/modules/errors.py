"""ErrorDocument: what is sent in place of our own wording. runtime/error_documents.py follows it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

from ...base.problems import Invalid, Origin
from ...base.urls import atoi, has_scheme, to_bytes
from ...config.tree import Directive
from ...request.passes import Reader as TextReader
from ..draft import Draft
from ..layer import Part
from ..reader import Reader, Table

TABLE = Table()

_KNOWN_TO_APACHE = {
    *(*range(100, 104), *range(200, 209), 226, *range(300, 306), 307, 308),
    *(*range(400, 418), *range(421, 427), 428, 429, 431, 451, *range(500, 509), 510, 511),
}


class Document(NamedTuple):
    origin: Origin
    kind: Literal["text", "path", "url"]
    read: TextReader
    is_fixed: bool = False  # the request has no say in the path


@dataclass(slots=True, eq=False)
class ErrorDocuments(Part):
    by_status: dict[int, Document | None] = field(default_factory=dict)  # None is `default`

    watches_responses: ClassVar[bool] = True

    def under(self, parent: ErrorDocuments) -> ErrorDocuments:
        return ErrorDocuments(parent.by_status | self.by_status)

    def lines(self) -> Iterable[Origin]:
        return [document.origin for document in self.by_status.values() if document]


@TABLE.directive("ErrorDocument")
def _error_document(reader: Reader, draft: Draft, line: Directive) -> None:
    usage = "a status and one path, URL or text in quotes"
    number, said = line.words(2, 2, usage)
    status = atoi(to_bytes(number))
    if not said:
        raise Invalid(f"{line.name} takes {usage}")
    if status not in _KNOWN_TO_APACHE:
        raise Invalid(f"{number} is not a status that Apache knows", "the status comes first")
    document = None
    if " " not in said and said.startswith("/"):
        document = Document(line.origin, "path", reader.compiler.text_expression(said), "%{" not in said)
    elif " " not in said and has_scheme(to_bytes(said)):
        if status == 401:
            reader.report.warn(
                line.origin, "a URL for 401 is ignored, or no browser would ask for a password", name="no-effect"
            )
            return
        document = Document(line.origin, "url", reader.compiler.text_expression(said))
    elif said.lower() != "default":
        document = Document(line.origin, "text", reader.compiler.text_expression(said, escape=_as_html))
    draft.part(ErrorDocuments).by_status[status] = document


def _as_html(text: bytes) -> bytes:
    for char, entity in (b"&", b"&amp;"), (b"<", b"&lt;"), (b">", b"&gt;"), (b'"', b"&quot;"), (b"'", b"&#39;"):
        text = text.replace(char, entity)
    return text
