"""Traces as log lines: LogLevel rewrite:traceN, and Apache 1.3's RewriteLog."""

from __future__ import annotations

import logging
import sys
from dataclasses import dataclass
from pathlib import Path

from ..base.urls import printable, with_query
from ..decision import Decision
from ..request.passes import Pass
from ..trace import Step, describe

_logger = logging.getLogger("asgi_rewrite.trace")
_LEVELS = {"pass": 2, "result": 2, "header": 2, "note": 2, "rule": 3, "condition": 4, "lookup": 5}


@dataclass
class TraceLog:
    level: int = 0
    file: Path | None = None

    def write(self, request: Pass, steps: list[Step], decision: Decision) -> None:
        lines = [_line(step) for step in steps if _LEVELS[step.kind] <= self.level]
        target = with_query(request.client.sent_target, request.client.scope.get("query_string"))
        who = printable(f"{request.client.address('client').decode('latin-1') or '-'} {target[:200]}")
        records = [
            _logger.makeRecord(_logger.name, logging.DEBUG, __file__, 0, "[%s] %s", (who, line), None)
            for line in [*lines, describe(decision)]
        ]
        if self.file is not None:
            self._append(self.file, records)
        # The configuration asked for these lines, so the logger's own level does not hold them back.
        for record in records:
            if _logger.hasHandlers():
                _logger.handle(record)
            elif self.file is None:
                print(record.getMessage(), file=sys.stderr)

    def _append(self, file: Path, records: list[logging.LogRecord]) -> None:
        """Opened each time, so that rotating the file needs no signal."""
        formatter = logging.Formatter("%(asctime)s %(message)s\n")
        try:
            with file.open("a", encoding="utf-8") as log:
                log.write("".join(map(formatter.format, records)))
        except OSError as error:
            _logger.error("cannot write to RewriteLog %s: %s", file, error.strerror)


def _line(step: Step) -> str:
    text = printable(step.text)
    if step.kind in ("rule", "condition", "header"):
        text = f"{text}: {step.verdict}"
    return f"{step.place}: {text}" if step.place else text
