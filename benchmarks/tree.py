"""Start-up time and memory under thousands of .htaccess files."""

from __future__ import annotations

import random
import tempfile
import time
from pathlib import Path

import psutil

from .results import Results
from .servers import fetch, uvicorn
from .settings import Settings

FOLDERS, BROKEN = 2_800, 5
_FORMATS = [
    ("text/turtle", "ttl"),
    (r"application/rdf\+xml", "rdf"),
    (r"application/ld\+json", "jsonld"),
    ("application/n-triples", "nt"),
    ("text/html", "html"),
]


def write_tree(root: Path, folders: int) -> int:
    """A persistent-identifier service: a folder a vocabulary, choosing a format by Accept. Gives its rule count."""
    rng, count = random.Random(1), 0
    for number in range(folders):
        name = f"vocab-{number}"
        lines = ["# " + name, "Options -MultiViews", "AddType text/turtle .ttl", "RewriteEngine On"]
        for accept, suffix in _FORMATS:
            lines.append(f"RewriteCond %{{HTTP_ACCEPT}} {accept}" + " [OR]" * (suffix == "html"))
            lines += [r"RewriteCond %{HTTP_USER_AGENT} ^Mozilla/.*"] * (suffix == "html")
            pattern = rng.choice(["^$", "^(.*)$", rf"^v{number}/(\d+\.\d+)/?$"])
            lines.append(f"RewriteRule {pattern} https://{name}.test/$1/{name}.{suffix} [R=303,L]")
        lines += [f"RewriteRule ^terms-{number}/(.+)$ https://{name}.test/#$1 [R=303,NE,L]"] * (number % 7 < 3)
        lines.append(f"RewriteRule ^(.*)$ https://{name}.test/$1 [R=303,L]")
        count += sum(line.startswith("RewriteRule") for line in lines)
        lines += ["RewriteRule ^(unclosed /x"] * (number < BROKEN)
        folder = root / f"group-{number % 40}" / name
        folder.mkdir(parents=True)
        (folder / ".htaccess").write_text("\n".join(lines) + "\n")
    return count


def run(results: Results, settings: Settings) -> None:
    folders = settings.pick(FOLDERS, quick=100)
    with tempfile.TemporaryDirectory() as folder:
        count = write_tree(Path(folder), folders)
        started = time.perf_counter()
        with uvicorn({"document_root": folder, "htaccess": True}) as server:
            assert fetch(server.port, "/group-7/vocab-7/x")[0] == 303
            took = time.perf_counter() - started
            statuses = [fetch(server.port, f"/group-{n % 40}/vocab-{n}/x")[0] for n in range(folders)]
            memory = psutil.Process(server.pid).memory_info().rss / 1e6
    assert statuses == [500] * BROKEN + [303] * (folders - BROKEN)
    what = f"{folders:,} `.htaccess` files, {count:,} rules: from starting uvicorn to the first answer"
    results.target(what, "at most 3.6 s and 98 MB", f"{took:.2f} s, {memory:.0f} MB", took <= 3.6 and memory <= 98)
