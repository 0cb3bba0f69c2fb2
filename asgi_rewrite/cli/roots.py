"""The site that a .htaccess belongs to. Alone, a sub-folder's file would lose its place and what it inherits."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..base.problems import Invalid
from ..config.text import read_source

_BASE = re.compile(r"""^[ \t]*RewriteBase[ \t]+["']?(/[^\s"']+)""", re.IGNORECASE | re.MULTILINE).search


def root_above(access_file: Path, given: Path | None) -> Path | None:
    """The document root, if there is a sign that it lies above the file's own folder."""
    folder = Path(os.path.abspath(access_file)).parent
    if given is not None:
        return given if Path(os.path.abspath(given)) in folder.parents else None
    top = _highest_with_a_file(folder)
    root = _by_base(top) or (top != folder and _by_base(folder)) or top
    if root == folder:
        return None
    return root if access_file.is_absolute() else Path(os.path.relpath(root))


def _highest_with_a_file(folder: Path) -> Path:
    """Within the repository."""
    top = folder
    for above in (folder, *folder.parents):
        if os.path.isfile(above / ".htaccess"):
            top = above
        if os.path.exists(above / ".git"):
            break
    return top


def _by_base(folder: Path) -> Path | None:
    """`RewriteBase /a/b` in a folder that ends in a/b says where the root is."""
    try:
        found = _BASE(read_source(folder / ".htaccess").text)
    except Invalid:
        return None
    names = tuple(filter(None, found[1].split("/"))) if found else ()
    return folder.parents[len(names) - 1] if names and folder.parts[-len(names) :] == names else None
