"""The name of each kind of finding. docs/check.md says what they mean; a released one never changes."""

from __future__ import annotations

from ..base.problems import did_you_mean
from ..config.report import Report

ERROR = "invalid"
WARNINGS = frozenset(
    """
    backtracking cannot-run database-parameters doubtful-macro empty-reference empty-table encoding engine-off
    escape-as-reference escape-in-pattern escaped-redirect extra-cell file-outside-root final-or flags-as-target
    folder-in-pattern guard-not-applied guard-skipped hidden-rule leading-slash left-out leftover-condition
    map-extra-words map-key-unreachable map-lost-row map-repeated-key misread-lifetime missing-root name-on-disk
    no-effect no-route not-inherited nothing-checked open-proxy open-redirect partial-match pasted-character
    path-as-file python-reference query-in-pattern redirect-chain redirect-loop redirect-without-last rewrite-loop
    scheme-in-host target-without-scheme unclosed-section unescaped-capture unknown-map unknown-name unknown-variable
    url-in-pattern
    """.split()
)


def objection(name: str) -> str | None:
    """Why a name cannot be silenced, if it cannot."""
    if name == ERROR:
        return "an error cannot be silenced"
    if name not in WARNINGS:
        return f"no finding is named {name}" + (f"; {close}" if (close := did_you_mean(name, WARNINGS)) else "")
    return None


def check(report: Report) -> None:
    for silence in report.silences:
        problems = [*filter(None, map(objection, silence.names))] if silence.names else ["this comment names nothing"]
        for problem in problems:
            report.warn(silence.comment, problem, "use the name that check shows in [brackets]", name="unknown-name")
