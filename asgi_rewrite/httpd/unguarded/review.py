"""Goes through a configuration's servers once it has been read."""

from __future__ import annotations

from collections.abc import Sequence

from ...base.problems import Origin
from ...base.urls import to_text
from ...config.report import Report
from ...config.tree import Directive
from ...request.settings import Settings
from ..draft import ServerDraft
from ..loading import Options
from .addresses import check_addresses
from .folders import ServerText


def review(
    lines: Sequence[Directive], servers: Sequence[ServerDraft], options: Options, report: Report
) -> Origin | None:
    """The main server comes first. Gives a skipped RemoteIPHeader, since that disarms .htaccess files too."""
    hosts = {id(line.origin): line for line in lines if line.key == "<virtualhost"}
    main = [line for line in lines if line.key != "<virtualhost"]
    headers = [found for found in report.omissions if found.name.lower() == "remoteipheader"]
    for server in servers:
        host, settings = hosts.get(id(server.origin)), Settings(**servers[0].given | server.given)
        others = [other for other in hosts.values() if other is not host]
        own = [*main, *((host and host.children) or ())]
        text = ServerText(own, to_text(settings.root) or None, settings.access_files, report)
        text.check_aliases(others)
        if not options.htaccess:
            text.check_unread_files()
        if not settings.root and (host or not hosts):
            text.check_missing_root(is_fatal=host is None)
        elsewhere = {id(line.origin) for other in others for line in other.descendants()} if headers else set()
        for header in [header for header in headers if id(header.origin) not in elsewhere][:1]:
            check_addresses(own, header.origin, report)
    return headers[0].origin if headers else None
