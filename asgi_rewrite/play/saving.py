"""The URLs and their outcomes, as the file that `asgi-rewrite test` reads."""

from __future__ import annotations

import re

from ..base.urls import escape_invisible, printable, to_bytes
from ..config.text import is_utf8
from ..config.typography import pasted_syntax
from ..decision import Decision
from ..runtime.visits import Visit, host_of, resolved
from .job import Job, Requests
from .outcomes import target_of

Case = tuple[str, str, str]  # the URL, the outcome, and the rest of the line

_WIDEST_ALIGNED = 50


def case_of(typed_url: str, visit: Visit, decision: Decision, doubt: str) -> Case:
    """With a doubt, the case is a comment."""
    is_bare = typed_url.startswith("/") and host_of(visit.url) == "localhost"
    url = _escaped(typed_url if is_bare else visit.url)
    if decision.action == "respond":
        outcome, target = str(decision.status), decision.location and resolved(visit.url, decision.location)
    elif decision.action == "proxy":
        outcome, target = "proxy", decision.url
    else:
        outcome, target = decision.action, target_of(decision) if decision.action == "rewrite" else None
    rest = [_word(_escaped(target))] if target else []
    rest += ["-X", _word(visit.method)] if visit.method != "GET" else []
    rest += [word for name, value in visit.headers for word in ("-H", _word(f"{name.title()}: {value}"))]
    line = " ".join(rest)
    if not doubt and (not is_utf8(line) or (not line.isascii() and pasted_syntax(line))):
        doubt = "a file of cases cannot hold one of its characters"
    return (f"# {_word(url)}", outcome, printable(f"{line}  # {doubt}")) if doubt else (_word(url), outcome, line)


def file_of(cases: list[Case], job: Job) -> str:
    site, client = job.site, job.requests.client
    flags = [f"--dialect {site.dialect}"] * (site.dialect != "apache")
    flags += [f"--modules {','.join(site.modules)}"] * bool(site.modules)
    flags += ["--document-root FOLDER"] * (site.context != "htaccess" and bool(site.files.strip()))
    flags += [f"--client {printable(client)}"] * (client != Requests.client)
    width = min(_WIDEST_ALIGNED, max((len(url) for url, _, _ in cases), default=0))
    lines = [" ".join(["# asgi-rewrite test RULES cases.txt", *flags])]
    lines += [f"{url:{width}}  {outcome:7}  {rest}".rstrip() for url, outcome, rest in cases]
    return "\n".join(lines) + "\n"


def _escaped(url: str) -> str:
    return escape_invisible(to_bytes(url)).decode()


def _word(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"' if re.search(r"""[\s"'\\]""", text) else text
