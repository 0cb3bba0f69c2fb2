"""Apache httpd 2.4, and what 1.3 had. It is the plain case, so nothing differs."""

from __future__ import annotations

from ..config.report import Report
from ..httpd.loader import Loader
from ..httpd.loading import Loaded, Options


def load(options: Options, report: Report) -> Loaded:
    return Loader(options, report).load()
