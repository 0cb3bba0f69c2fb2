"""A check that read nothing must not pass for one that found nothing."""

from __future__ import annotations

import os
from pathlib import Path

from ..base.problems import Invalid, Origin
from ..config.report import Report
from ..config.text import lines_of, read_source
from ..runtime.runner import Runtime

_RULE_FILES = (".conf", ".config", ".htaccess", "htaccess.txt")


def check(runtime: Runtime, report: Report) -> None:
    options, loaded = runtime.options, runtime.loaded
    if loaded.rule_origins() or loaded.table or report.diagnostics or options.rules is not None:
        return
    if options.config is None and options.document_root is not None:
        _check_folder(options.document_root, report)
    elif options.config is not None and not options.reads_access_files and _is_empty(options.config):
        report.warn(
            Origin(str(options.config)), "nothing was checked: the file holds no directive", name="nothing-checked"
        )


def _check_folder(root: Path, report: Report) -> None:
    others: list[str] = []
    for folder, _, names in os.walk(root):
        if ".htaccess" in names:
            return
        others = others or [os.path.join(folder, name) for name in sorted(names) if name.endswith(_RULE_FILES)]
    fix = "name the rule file" + (f": asgi-rewrite check {os.path.normpath(others[0])}" if others else "")
    message = "nothing was checked: there is no .htaccess in this folder or below it"
    report.warn(Origin(str(root)), message, fix, name="nothing-checked")


def _is_empty(file: Path) -> bool:
    try:
        return next(lines_of(read_source(file)), None) is None
    except Invalid:
        return False
