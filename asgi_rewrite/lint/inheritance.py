"""Rules of the main server, which a virtual host runs only if it asks for them."""

from __future__ import annotations

from collections.abc import Sequence

from ..config.report import Report
from ..httpd.draft import Place
from ..httpd.loading import Loaded
from ..httpd.servers import Server
from ..rules.rule import Rule

FIX = "write the lines RewriteEngine On and RewriteOptions Inherit in the <VirtualHost>, or move the rules there"


def main_rules(loaded: Loaded) -> Sequence[Rule]:
    return next((listing.rules for listing in loaded.listings if listing.place is Place.MAIN), ())


def heirless(loaded: Loaded) -> list[Server]:
    """The virtual hosts in which the main server's rules do not run."""
    rules = main_rules(loaded) if loaded.virtual_hosts else ()
    return [server for server in loaded.virtual_hosts if rules and not _runs(server, rules[0])]


def _runs(server: Server, rule: Rule) -> bool:
    rewriting = server.rewriting
    return rewriting is not None and rewriting.engine is not False and rule in rewriting.rules.entries


def check(loaded: Loaded, report: Report) -> None:
    servers = heirless(loaded)
    if not servers or len(servers) < len(loaded.virtual_hosts):
        return
    rules, ports = main_rules(loaded), {port for server in servers for _, port in server.addresses}
    # With no virtual host for http, the main server may be there just to send visitors to https.
    sends_on = any(rule.target and rule.target.starts_with(b"https://") for rule in rules)
    if ports & {0, 80} or (443 in ports and not sends_on):
        message = f"no virtual host inherits these rules, so they do not run in the one at {servers[0].origin}"
        report.warn(rules[0].origin, message, FIX, name="not-inherited")
