"""Guards on the client's address, where the line that would put that address right is skipped."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...base.problems import Origin
from ...config import guards, modules, words
from ...config.report import Report
from ...config.tree import Directive

_READS_ADDRESS = re.compile(r"%\{remote_(addr|host)\}|(?<![\w/-])-R\s", re.IGNORECASE).search


def check_addresses(body: Sequence[Directive], header: Origin | None, report: Report) -> None:
    """`header` is the skipped RemoteIPHeader. One warning stands for the like lines of a section."""
    if header is None:
        return
    found: dict[str, list[Directive]] = {}
    for line in body:
        if _tests_address(line):
            found.setdefault(line.key, []).append(line)
        if line.children and line.key != "<virtualhost":
            check_addresses(line.children, header, report)
    fix = "have the ASGI server read that header"
    if "remoteip" not in report.modules:
        fix = f"pass {modules.option({'remoteip', *report.modules})}, or {fix}"
    for first, *others in found.values():
        more = f", and so do {len(others):,} more lines" * bool(others)
        message = f"{first.title} sees the proxy's address{more}: the RemoteIPHeader at {header} is skipped"
        report.warn(first.origin, message, fix, name="guard-not-applied")


def _tests_address(line: Directive) -> bool:
    if line.key == "require" and guards.provider_of(line) in ("ip", "local", "host"):
        return True
    if line.key in ("allow", "deny"):
        return any(word != "all" and not word.startswith("env=") for word in words.split(line.arguments.lower())[1:])
    if line.key in ("setenvif", "setenvifnocase"):
        return words.split_first(line.arguments.lower())[0] in ("remote_addr", "remote_host")
    return line.key in ("require", "rewritecond", "<if", "<elseif", "setenvifexpr") and bool(
        _READS_ADDRESS(line.arguments)
    )
