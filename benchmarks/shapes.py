"""Long rule lists of the kinds that sites have, and a request for each of their entries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Probe = tuple[str, str]  # host and path

_PROTOCOL = """RewriteRule . - [E=PROTO:%{HTTP:X-Forwarded-Proto}]
RewriteCond %{ENV:PROTO} !=https
RewriteRule . - [E=PROTO:http]
"""


def _old_page(entry: int, unique: int) -> Probe:
    return "example.com", f"/old/page-{entry}/item-{unique}"


def _site(entry: int, unique: int) -> Probe:
    return f"{'www.' * (entry % 2)}site-{entry}.test", f"/item-{unique}"


def _host_rule(entry: int) -> str:
    test = rf"^(.+)\.site-{entry}\.test$" if entry % 2 else f"=site-{entry}.test"
    return f"RewriteCond %{{HTTP_HOST}} {test}\nRewriteRule . %{{ENV:PROTO}}://new.test/{entry}$0 [R=301,L,NE]"


@dataclass(frozen=True)
class Shape:
    name: str
    line: Callable[[int], str]
    probe: Callable[[int, int], Probe] = _old_page  # an entry past the end of the list is a near miss
    head: str = ""
    tail: str = ""
    in_folder: bool = False

    def text(self, size: int) -> str:
        return self.head + "".join(self.line(entry) + "\n" for entry in range(size)) + self.tail

    def options(self, size: int, folder: Path) -> dict[str, Any]:
        if not self.in_folder:
            return {"rules": self.text(size)}
        (folder / ".htaccess").write_text("RewriteEngine On\n" + self.text(size))
        return {"document_root": folder, "htaccess": True}


ANCHORED = Shape("anchored prefixes", lambda n: f"RewriteRule ^/old/page-{n}/(.*)$ /new/page-{n}/$1 [R=301,L]")
SHAPES = [
    ANCHORED,
    Shape("`^/?` with `[NC]`", lambda n: f"RewriteRule ^/?Old/Page-{n}/(.*)$ /new/page-{n}/$1 [NC,R=301,L]"),
    Shape(
        "a literal after a group",
        lambda n: f"RewriteRule ^/(en|de)/page-{n}/(.*)$ /$1/new-{n}/$2 [R=301,L]",
        lambda entry, unique: ("example.com", f"/de/page-{entry}/item-{unique}"),
    ),
    Shape("catch-alls told apart by host", _host_rule, _site, head=_PROTOCOL),
    Shape(
        "one long `[OR]` list",
        lambda n: f"RewriteCond %{{REQUEST_URI}} ^/old/page-{n}/ [OR]",
        tail="RewriteCond %{REQUEST_URI} ^/last/\nRewriteRule ^/(.*) /new/$1 [R=301,L]\n",
    ),
    Shape("`Redirect`", lambda n: f"Redirect 301 /old/page-{n} /new/page-{n}"),
    Shape("`RedirectMatch`", lambda n: f"RedirectMatch 301 ^/old/page-{n}/(.*)$ /new/page-{n}/$1"),
    Shape(
        "rules in `.htaccess`", lambda n: f"RewriteRule ^old/page-{n}/(.*)$ /new/page-{n}/$1 [R=301,L]", in_folder=True
    ),
    Shape("`Redirect` in `.htaccess`", lambda n: f"Redirect 301 /old/page-{n} /new/page-{n}", in_folder=True),
]
