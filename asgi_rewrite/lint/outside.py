"""Rules that send a file from outside the document root on Apache. Here their target is a URL path."""

from __future__ import annotations

import re

from ..base.urls import to_text
from ..config.report import Report
from ..httpd.draft import Place
from ..httpd.loading import Listing, Loaded

# Apache looks at the disk, but that is another machine's. These are no one's URLs.
_ON_DISK = re.compile(
    rb"/(var/(www|lib)|usr/(share|local|lib)|srv/(www|http)|home/[^/]+/(public_html|www|htdocs))/"
).match


def check(listing: Listing, report: Report, loaded: Loaded) -> None:
    roots = tuple(settings.root + b"/" for settings in loaded.servers if settings.root)
    for rule in listing.rules if listing.place in Place.SERVER else ():
        flags, pieces = rule.flags, rule.target.template.pieces if rule.target else ()
        if flags.redirect or flags.proxy or flags.pass_through or not pieces or not isinstance(pieces[0], bytes):
            continue
        if _ON_DISK(pieces[0]) and not (pieces[0] + b"/").startswith(roots):
            folder = to_text(pieces[0].rpartition(b"/")[0])
            report.warn(
                rule.origin,
                f"Apache sends a file from {folder}, but outside the document root a target is a URL path",
                f'write Alias /NAME {folder}, pass modules=["alias"], and rewrite to /NAME with [PT]',
                name="file-outside-root",
            )
