"""A small file through SiteFiles, against Starlette's StaticFiles and Apache."""

from __future__ import annotations

from contextlib import ExitStack

from tests.conformance.cases import document_root

from .cases import from_browser
from .results import CannotMeasure, Results
from .servers import Race, apache, browser_script, fetch, uvicorn
from .settings import Settings

ROUNDS = 9
_STYLE = "".join(f".column-{n:02} {{ order: {n:02} }}\n" for n in range(80))  # 2,000 bytes


def run(results: Results, settings: Settings) -> None:
    request = {"target": "/css/site.css"}
    with document_root({"files": {"css/site.css": _STYLE}}) as root, ExitStack() as stack:
        options = {"rules": "", "document_root": str(root), "modules": "all"}
        servers = {
            "SiteFiles": stack.enter_context(uvicorn(options, factory="site_files")),
            "StaticFiles": stack.enter_context(uvicorn(options, factory="static_files")),
            "Apache": stack.enter_context(apache(root, "TypesConfig /dev/null\nAddType text/css .css", "mime dir")),
        }
        for name, server in servers.items():
            if fetch(server.port, from_browser(request)) != (200, None, _STYLE.encode()):
                raise CannotMeasure(f"{name} did not send the file")
        race = Race(servers, browser_script([request]), settings.pick(ROUNDS, quick=1))

    def against(other: str) -> str:
        rates = race.rates
        return f"{race.ratio('SiteFiles', other):.2f}x: {rates['SiteFiles']:,.0f} a second against {rates[other]:,.0f}"

    what, ahead = "a small file through `SiteFiles`, against", race.ratio("SiteFiles", "StaticFiles") > 1
    results.target(f"{what} Starlette's `StaticFiles`", "ahead", against("StaticFiles"), ahead)
    results.figure(f"{what} Apache", against("Apache"))
