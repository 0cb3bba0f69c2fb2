"""What the page opens on. Only the command line chooses what is read here."""

from __future__ import annotations

import os
import textwrap
from collections import deque
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from .. import dialects
from ..base.problems import Invalid
from ..config.text import read_source
from ..httpd.modules import NAMES
from ..tables.loading import SUFFIXES
from .job import FILES_CHARACTERS, JOB_BYTES, RULES_CHARACTERS, Requests, Site

_MOST_LISTED = 2000

_EXAMPLE = Site(
    rules=r"""# Edit anything here, and the URLs follow.

# A redirect sends the browser to another URL.
# What the brackets catch comes back as $1.
RewriteRule ^/shop/(.*)$ /products/$1 [R=301,L]

# A rewrite is not seen by the browser: only
# the application gets the new path.
RewriteRule ^/products/(\w+)/(\d+)$ /item?kind=$1&id=$2 [QSA,L]

# A condition belongs to the rule below it.
# What its brackets catch comes back as %1.
RewriteCond %{HTTP_HOST} ^www\.(example\.com)$ [NC]
RewriteRule ^/(.*)$ https://%1/$1 [R=301,L]

# [F] refuses the request.
RewriteRule \.(env|bak)$ - [F]

# If there is no such file (see Files), use one page.
RewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} !-f
RewriteRule ^/app/ /app/index.html [L]
""",
    files="app/index.html\napp/logo.svg\n",
)
_EXAMPLE_URLS = ["/shop/tea/42?ref=mail", "http://www.example.com/about", "/.env", "/app/settings", "/app/logo.svg"]


@dataclass(frozen=True)
class Opening:
    rules: Path | None = None
    dialect: str = "apache"
    document_root: Path | None = None
    htaccess: bool = False
    modules: frozenset[str] = frozenset()

    def __call__(self) -> dict[str, Any]:
        """Read anew each time, so that reloading the page picks up an edit to the file."""
        site, cut_short = (_EXAMPLE, False) if self.rules is None else self._own_site(self.rules)
        site = replace(site, dialect=self.dialect, modules=[name for name in NAMES if name in self.modules])
        return {
            "name": self.rules and str(self.rules),
            "site": asdict(site),
            "requests": asdict(Requests(_EXAMPLE_URLS) if self.rules is None else Requests(suggest=True)),
            "cut_short": cut_short,
            "dialects": dialects.NAMES,
            "modules": NAMES,
            "most_bytes": JOB_BYTES,
        }

    def _own_site(self, rules: Path) -> tuple[Site, bool]:
        whole_tree = rules.is_dir()
        is_table = rules.suffix.lower() in SUFFIXES and not whole_tree
        if is_table and rules.suffix.lower() == ".xlsx":
            raise Invalid(f"play edits text, and {rules} is a workbook", "save it as CSV, or use explain")
        file = rules / ".htaccess" if whole_tree else rules
        text = "" if whole_tree and not file.exists() else read_source(file).text.removeprefix("\ufeff")
        if len(text) > RULES_CHARACTERS:
            raise Invalid(f"{file} is longer than play's limit of {RULES_CHARACTERS:,} characters", "use explain")
        in_folder = file.name == ".htaccess"
        site = Site(text, context="table" if is_table else "htaccess" if in_folder else "server")
        given = self.document_root or (file.parent if in_folder else None)
        if given is None:
            return site, False
        root, folder = Path(os.path.abspath(given)), Path(os.path.abspath(file.parent))
        if in_folder and folder != root:
            if not folder.is_relative_to(root):
                raise Invalid(f"{file} is not under the document root {given}")
            site = replace(site, folder=f"/{folder.relative_to(root)}/")
        files, cut_short = _listing(root, folder / file.name, with_access_files=whole_tree or self.htaccess)
        return replace(site, root=str(root), files=files), cut_short


def _listing(root: Path, edited: Path, *, with_access_files: bool) -> tuple[str, bool]:
    """Names alone, nearest the root first. A .htaccess that is part of the rules comes with its lines."""
    entries: list[str] = []
    size, waiting = 0, deque([root])
    while waiting:
        folder = waiting.popleft()
        _, folders, files = next(os.walk(folder), ("", [], []))
        for name in sorted([*files, *(name + "/" for name in folders)]):
            path = folder / name
            entry = str(path.relative_to(root)) + "/" * name.endswith("/")
            if name == ".htaccess":
                if not with_access_files or path == edited or not path.resolve().is_relative_to(root.resolve()):
                    continue
                entry += "\n" + textwrap.indent("\n".join(read_source(path).text.splitlines()), "    ")
            elif name.endswith("/") and name != ".git/" and not path.is_symlink():
                waiting.append(path)
            size += len(entry) + 1
            if len(entries) == _MOST_LISTED or size > FILES_CHARACTERS // 2:
                return "".join(sorted(entries)), True
            if "\n" not in str(path):
                entries.append(entry + "\n")
    return "".join(sorted(entries)), False
