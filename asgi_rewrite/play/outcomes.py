"""A decision, in the words of the page."""

from __future__ import annotations

from http import HTTPStatus

from ..base.urls import printable, with_query
from ..decision import Decision
from ..runtime.visits import Visit, resolved
from ..trace import Trace, final_headers

_PHRASES = {status.value: status.phrase for status in HTTPStatus}


def target_of(decision: Decision) -> str:
    """What the application gets."""
    return with_query(decision.raw_path or b"", decision.query_string)


def outcome_of(visit: Visit, decision: Decision) -> dict[str, str]:
    if decision.action == "proxy":
        tone, label, target = "proxy", "proxy", decision.url or ""
        sentence = "The request would be sent on to"
    elif decision.action != "respond":
        tone = label = decision.action
        target = target_of(decision)
        sentence = "The application gets" if tone == "rewrite" else "Nothing changes: the application gets"
    else:
        status = decision.status or 0
        tone = "failure" if status >= 500 else "refusal" if status >= 400 else "redirect"
        label, target = str(status), decision.location or ""
        sentence = _PHRASES.get(status, "No standard status")
    same_site = resolved(visit.url, "/")
    short = target[len(same_site) - 1 :] if tone == "redirect" and target.startswith(same_site) else target
    short = "unchanged" if tone == "pass" else short or sentence
    return {"tone": tone, "label": label, "sentence": sentence, "target": printable(target), "short": printable(short)}


def response_of(trace: Trace) -> dict[str, object]:
    """`supposed` is the status for which the headers were worked out, where the application gives the real one."""
    headers, location, response = final_headers(trace), trace.decision.location, trace.response
    if location and "Location" not in dict(headers):
        headers.insert(0, ("Location", printable(location)))
    return {"headers": headers, "supposed": response.status if response and response.supposed else None}
