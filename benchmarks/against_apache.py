"""uvicorn with the middleware against Apache, on the same rule files and the same requests."""

from __future__ import annotations

from pathlib import Path
from urllib.parse import quote

from tests.conformance.cases import Table, document_root

from .cases import Case, from_browser
from .results import CannotMeasure, Results, Spread
from .servers import ALONE, OURS, Race, Server, apache, browser_script, fetch, uvicorn
from .settings import Settings

ROUNDS = 7

# Apache runs the lines that the middleware runs without `modules`, and skips the others as the middleware does.
_MODULES = "rewrite alias env setenvif authz_host access_compat"
_IN_HTACCESS = (
    "RewriteEngine RewriteOptions RewriteBase RewriteCond RewriteRule Redirect RedirectMatch RedirectPermanent"
    " RedirectTemp SetEnv UnsetEnv SetEnvIf SetEnvIfNoCase SetEnvIfExpr BrowserMatch BrowserMatchNoCase Require Order"
    " Allow Deny Satisfy <RequireAll <RequireAny <RequireNone <Limit <LimitExcept <IfModule <IfDefine <IfVersion"
    " <IfFile <Files <FilesMatch <If <ElseIf <Else"
)
_PRINTABLE = bytes(range(33, 127))


def _configuration(case: Case, root: Path) -> str:
    text = "AllowEncodedSlashes On\nFileETag None\n"
    if case.htaccess:
        text += f"<Directory {root}>\nAllowOverride Nonfatal=All\nAllowOverrideList {_IN_HTACCESS}\n</Directory>\n"
        text += "<FilesMatch ^\\.ht>\nRequire all denied\n</FilesMatch>\n"
    return text + case.config(root)


def _answer(server: Server, request: Table, root: Path) -> tuple[int, str, bytes]:
    status, location, body = fetch(server.port, request)
    # See docs/differences.md: Apache leaves spaces and high bytes raw, and lets a folder's name into Location.
    location = quote(location or "", _PRINTABLE, "latin-1").replace(str(root), "")
    return status, location, body if status == 200 else b""


def agreed_requests(case: Case, root: Path, ours: Server, theirs: Server) -> list[Table]:
    """The requests to time. Raises CannotMeasure unless both servers give each the same answer."""
    requests = []
    for request in (one | {"https": False} for one in case.requests):
        sent = from_browser(request)
        answer, wanted = _answer(ours, sent, root), _answer(theirs, sent, root)
        if answer != wanted:
            raise CannotMeasure(f"{case.name}: for {sent['target']} Apache gives {wanted}, and uvicorn {answer}")
        # After a 400 or a 5xx Apache hangs up, and after a HEAD wrk waits for a body.
        if answer[0] != 400 and answer[0] < 500 and request.get("method") != "HEAD":
            requests.append(request)
    if not requests:
        raise CannotMeasure(f"{case.name}: no request can be timed")
    return requests


def _race(case: Case, rounds: int) -> tuple[Race, int]:
    with (
        document_root(case.table) as root,
        apache(root, _configuration(case, root), _MODULES) as theirs,
        uvicorn(case.options(root), factory="site") as ours,
        uvicorn(case.options(root), factory="site_without_rules") as alone,
    ):
        requests = agreed_requests(case, root, ours, theirs)
        return Race({ALONE: alone, OURS: ours, "Apache": theirs}, browser_script(requests), rounds), len(requests)


def run(results: Results, settings: Settings) -> None:
    rows, ratios = [], {label: {} for label in settings.cases}
    ceilings = {label: {} for label in settings.cases}
    for label, cases in settings.cases.items():
        for case in settings.pick(cases, quick=cases[:2]):
            if case.proxies:
                rows.append([case.name, label, "none: it has a proxy line", "", "", "", ""])
                continue
            race, count = _race(case, settings.pick(ROUNDS, quick=1))
            ratio = ratios[label][case.name] = race.ratio(OURS, "Apache")
            ceilings[label][case.name] = race.ratio(ALONE, "Apache")
            rates = (f"{rate:,.0f}" for rate in race.rates.values())
            rows.append([case.name, label, f"{count} of {len(case.requests)}", *rates, f"{ratio:.2f}x"])
            print(f"       {case.name}: {ratio:.2f}x", flush=True)
    head = ["file", "set", "requests in the mix", ALONE, OURS, "Apache", "ratio"]
    results.table("Requests a second against Apache, by file", head, rows)
    for label, by_file in ratios.items():
        if by_file:
            ahead = Spread.of(by_file, worst=min)
            what = f"requests a second against Apache, {len(by_file)} {label} files"
            met = ahead.median >= 2 and ahead.worst >= 1.3
            results.target(what, "median at least 2x, worst at least 1.3x", ahead.text("{:.2f}x"), met)
            ceiling = Spread.of(ceilings[label], worst=min)
            results.figure("the same for uvicorn and the application with no middleware", ceiling.text("{:.2f}x"))
