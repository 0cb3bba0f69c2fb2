"""Rule files with their requests, in the format of the conformance tests."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from tests.conformance.cases import HOST, ROOT, Table, case_files, headers_of, load

BUNDLED = Path(__file__).parent / "sites"

_BROWSER = {
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/120.0 Safari/537.36",
    "Accept": "text/html,application/xhtml+xml,*/*;q=0.8",
    "Accept-Language": "en",
    "Accept-Encoding": "gzip, br",
}
# Wider than it need be: a case that is wrongly taken for a proxy only loses its turn over sockets.
_PROXY_LINE = re.compile(
    r"""^\s*(<?Proxy|RewriteProxy) | [\[,]\s*(P|proxy)\s*[\],] | [\s"'=]proxy:\S""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_numbers = itertools.count()


@dataclass(frozen=True)
class Case:
    table: Table

    @property
    def name(self) -> str:
        return str(self.table["id"])

    @property
    def requests(self) -> list[Table]:
        return list(self.table["requests"])

    @property
    def htaccess(self) -> bool:
        return any(name.endswith(".htaccess") for name in self.table.get("files", {}))

    @property
    def proxies(self) -> bool:
        texts = [self.table.get("config", ""), *self.table.get("files", {}).values()]
        return any(_PROXY_LINE.search(re.sub(r"\\\r?\n", "", text)) for text in texts)

    def config(self, root: Path) -> str:
        return str(self.table.get("config", "")).replace(ROOT, str(root))

    def options(self, root: Path) -> dict[str, Any]:
        rules = f"ServerName {HOST}\n{self.config(root)}"
        return {"rules": rules, "document_root": str(root), "htaccess": self.htaccess}


def read(folder: Path) -> list[Case]:
    """The cases that Apache runs and that have requests. Raises ValueError if there are none, or a file is bad."""
    if not folder.exists():
        raise ValueError(f"{folder}: no such folder")
    found: dict[str, Case] = {}
    for path in case_files([folder]):
        try:
            for table in load(path):
                if table.get("requests") and table.get("dialect", "apache") == "apache" and not table.get("rejected"):
                    if table["id"] in found:
                        raise ValueError(f"the id {table['id']} is used twice")
                    found[table["id"]] = Case(table)
        except KeyError as error:
            raise ValueError(f"{path}: {error} is missing") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if not found:
        raise ValueError(f"{folder}: no .toml file there has an Apache case with requests")
    return list(found.values())


def from_browser(request: Table, number: object = None) -> Table:
    """The request with a browser's headers, and a parameter that keeps its URL from repeating."""
    target = request["target"] + ("&" if "?" in request["target"] else "?")
    target += f"n={next(_numbers) if number is None else number}"
    return request | {"target": target, "headers": _BROWSER | request.get("headers", {})}


def scope_of(request: Table) -> dict[str, Any]:
    raw_path, _, query = request["target"].encode().partition(b"?")
    scheme, port = ("https", 443) if request.get("https") else ("http", 80)
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "server": ("127.0.0.1", port),
        "client": ("127.0.0.1", 50000),
        "scheme": scheme,
        "http_version": "1.1",
        "headers": [(name.lower().encode(), value.encode()) for name, value in headers_of(request)],
        "method": request.get("method", "GET"),
        "root_path": "",
        "raw_path": raw_path,
        "path": unquote(raw_path.decode(errors="replace")),
        "query_string": query,
    }
