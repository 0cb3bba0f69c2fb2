"""dbm: maps, in the SDBM format that Apache's httxt2dbm writes."""

from __future__ import annotations

import codecs
import struct
from pathlib import Path

from ..base.problems import Invalid
from .followed import FollowedFile, Table

_PAGE = 1024


def dbm_map(path: Path, kind: str) -> FollowedFile:
    pages = Path(f"{path}.pag")
    if kind not in ("", "default", "sdbm") or (path.is_file() and not pages.exists()):
        if path.suffix in (".pag", ".dir"):
            raise Invalid(f"{path} is one half of an SDBM map", f"write dbm:{path.with_suffix('')}")
        raise Invalid(
            f"cannot read {path}: of the dbm formats only SDBM is supported",
            f"name its source as a txt: map, which is as quick, or run httxt2dbm -f SDBM -i SOURCE.txt -o {path}",
        )
    return FollowedFile(pages, _read_pages)


def _read_pages(path: Path) -> Table:
    """A page starts with a count and that many offsets; its keys and values are packed from its end backwards."""
    table: Table = {}
    with path.open("rb") as file:
        while page := file.read(_PAGE):
            count = int.from_bytes(page[:2], "little")
            if len(page) < _PAGE or count % 2 or count >= _PAGE // 2:
                raise _damaged(path)
            edges = [_PAGE, *struct.unpack_from(f"<{count}H", page, 2)]
            if edges != sorted(edges, reverse=True):
                raise _damaged(path)
            for at in range(0, count, 2):
                table[page[edges[at + 1] : edges[at]]] = page[edges[at + 2] : edges[at + 1]]
    for key in [key for key in table if key.startswith(codecs.BOM_UTF8)]:  # httxt2dbm keeps its source's mark
        table.setdefault(key.removeprefix(codecs.BOM_UTF8), table[key])
    return table


def _damaged(path: Path) -> Invalid:
    return Invalid(
        f"cannot read {path}: it is not an SDBM file, or it is damaged", "make it again with httxt2dbm -f SDBM"
    )
