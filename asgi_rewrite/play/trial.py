"""One job: the URLs go through the rules, and the answer is what the page shows."""

from __future__ import annotations

import itertools
import re
from typing import Any

from ..base.urls import escape_path_upper, printable, to_text
from ..config import words
from ..lint.journeys import forwarded, journey
from ..lint.samples import sample
from ..runtime.visits import Browser, Visit
from . import saving
from .job import Job, Requests
from .mounting import Mounted
from .outcomes import outcome_of, response_of
from .pretend import PretendDisk
from .way import way_of

_TYPED = re.compile(r"(?:([A-Z]+)\s+)?(.*?)(?:\s+(-[HX](?:\s.*)?))?", re.DOTALL).fullmatch
_MOST_SUGGESTED = 6


class Trials:
    """Keeps the last rules loaded, since most keystrokes change only a URL."""

    def __init__(self, disk: PretendDisk) -> None:
        self._disk = disk
        self._mounted: Mounted | None = None

    async def run(self, job: Job) -> dict[str, Any]:
        mounted, self._mounted = self._mounted, None
        if mounted is None or mounted.site != job.site:
            mounted = Mounted(job.site, self._disk)
        self._mounted, requests = mounted, job.requests
        urls = _suggested(mounted) if requests.suggest else requests.urls
        answer = {"findings": mounted.findings, "unshown": mounted.unshown_findings, "urls": urls}
        if not mounted.starts:
            return answer | {"results": None}
        browser = Browser(mounted.runtime, None, requests.client, "", None)
        results = [
            await _result(mounted, browser, typed.strip(), requests, number == requests.chosen)
            for number, typed in enumerate(urls)
        ]
        cases = saving.file_of([result.pop("case") for result in results if result and "case" in result], job)
        return answer | {"results": results, "cases": cases}


async def _result(
    mounted: Mounted, browser: Browser, typed: str, requests: Requests, traced: bool
) -> dict[str, Any] | None:
    if not typed:
        return None
    try:
        url, visit = _visit(browser, typed, requests)
    except ValueError as error:
        return {"problem": printable(str(error))}
    mounted.asked_maps.clear()
    hops, loop, notes = await journey(browser, visit, traced=traced)
    shown = [
        {"method": asked.method, "url": printable(asked.url + forwarded(asked))}
        | outcome_of(asked, trace.decision)
        | ({"way": way_of(trace.steps, mounted.name_of), **response_of(trace)} if traced else {})
        for asked, trace in hops
    ]
    maps = ", ".join(sorted(map(printable, mounted.asked_maps)))
    doubt = maps and f"this rests on a map that play counts as empty: {maps}"
    case = saving.case_of(url, visit, hops[0][1].decision, "its redirects go round in a loop" if loop else doubt)
    return {"hops": shown, "loop": bool(loop), "doubt": doubt, "notes": [*map(mounted.worded, notes)], "case": case}


def _visit(browser: Browser, typed: str, requests: Requests) -> tuple[str, Visit]:
    """A URL may have a method before it, and curl's -H and -X after it."""
    found = _TYPED(typed)
    assert found
    method, url = found[1] or requests.method.strip() or "GET", found[2]
    own, rest = [], iter(words.split(found[3] or ""))
    for word in rest:
        if word == "-H":
            own.append(next(rest, ""))
        elif word == "-X":
            method = next(rest, "")
        else:
            raise ValueError(f"{word!r} is neither -H nor -X; write a header like -H 'Accept: text/html'")
    replaced = {line.partition(":")[0].lower() for line in own}
    shared = [line.strip() for line in requests.headers.split("\n") if line.strip()]
    headers = [line for line in shared if line.partition(":")[0].lower() not in replaced] + own
    return url, browser.visit(url, method, headers)


def _suggested(mounted: Mounted) -> list[str]:
    """Something to start from: the home page, and a path that fits each of the first rows and rules."""
    urls, table = {"/": None}, mounted.runtime.loaded.table
    for row in itertools.islice(table.origins() if table else (), _MOST_SUGGESTED):
        old = row.text.partition(",")[0].replace("*", "page")
        if old.startswith(("/", "http://", "https://")):
            urls[old] = None
    for listing in mounted.runtime.loaded.listings:
        for rule in listing.rules[: 10 * _MOST_SUGGESTED]:
            path = (listing.folder or b"/") + sample(rule.pattern).removeprefix(b"/")
            if not rule.negated and len(path) < 100:
                urls[to_text(escape_path_upper(path))] = None
    return list(urls)[:_MOST_SUGGESTED]
