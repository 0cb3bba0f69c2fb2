"""What SiteFiles would make of a request that the rules let through."""

from __future__ import annotations

from ..base.interrupts import Refusal
from ..base.urls import printable, to_text
from ..decision import Decision
from ..httpd.files import open_file
from ..httpd.modules.dir import Indexing
from ..request.takers import taker_of
from ..runtime.error_documents import document_for


def refusal_note(decision: Decision) -> str:
    """Nothing where the file is sent, or where somebody else answers."""
    request = decision._request
    if decision.action not in ("pass", "rewrite") or not (name := request.file_name()):
        return ""
    taker = taker_of(request)
    if request.client.app is not None and not taker.is_site_files_or_nobody:
        return ""
    try:
        if open_file(request, name) or Indexing.of(request) is None:
            return ""
        status, reason = 403, "the folder has no index page"
    except Refusal as refusal:
        status, reason = refusal.status, refusal.reason or f"there is no file {to_text(name)} to send"
    said = f"{'' if taker.is_known else 'unless a route takes it, '}SiteFiles answers {status}: {reason}"
    if document := document_for(request, status):
        said += f"; {document.origin.text} ({document.origin}) "
        said += "makes that a 302" if document.kind == "url" else "applies"
    return printable(said)
