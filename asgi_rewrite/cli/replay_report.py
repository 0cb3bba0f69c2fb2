"""What the replay of access logs found, for people and for tools."""

from __future__ import annotations

from ..base.problems import Origin
from . import output
from .replay import Assumptions, Group, Outcome
from .testing import show_some

_MOST_SHOWN = 20


def show(outcome: Outcome, assumed: Assumptions) -> None:
    differences = _largest_first(outcome)
    for rule, group in differences[:_MOST_SHOWN]:
        output.line(f"{rule or 'no rule'}: {output.counted(group.count, 'request')} answered otherwise", "error")
        if rule is not None and rule.text:
            output.line(f"    {rule.text[:200].expandtabs(1)}")
        for example in group.examples:
            output.line(f"    {example.origin}  {example.method} {example.url[:200]}")
            output.line(f"        Apache: {example.logged}; now: {example.ours[:200]}")
    if len(differences) > _MOST_SHOWN:
        output.line(f"and {len(differences) - _MOST_SHOWN:,} more rules; --json lists them all", "error")
    if differences:
        output.line("a log has no Host, cookies or Accept; if they count, see --host, --alias and -H", "miss")
    for status, group in sorted(outcome.passed_on.items()):
        output.line(
            f"{output.counted(group.count, 'request')} that got {status} would reach the application:", "warning"
        )
        for example in group.examples:
            output.line(f"    {example.origin}  {example.method} {example.url[:200]}")
        output.line(
            f"    if the application never gave {status}, a rule is missing: pass --from-rules {status}", "miss"
        )
    unreached = [output.quoted(origin) for origin in outcome.unreached]
    show_some(f"{output.counted(len(unreached), 'rule')} that no request reached:", unreached)
    counts = outcome.counts
    if counts["unreadable"]:
        output.line(f"{output.counted(counts['unreadable'], 'line')} could not be read, such as:", "warning")
        for origin in outcome.unreadable:
            output.line(f"    {origin}  {origin.text[:100]}")
    if counts["guessed"]:
        how = " or ".join(["over http"] * (not assumed.scheme) + ["under an alias"] * bool(assumed.aliases))
        output.line(f"{output.counted(counts['guessed'], 'request')} passed only when taken to have come {how}", "miss")
    for reason in outcome.broken:
        output.line(reason, "error")
    output.line(
        ", ".join(f"{counts[name]:,} {name}" for name in ("passed", "failed", "skipped", "unreadable")), "heading"
    )


def as_json(outcome: Outcome) -> dict[str, object]:
    return {
        **{name: outcome.counts[name] for name in ("passed", "failed", "skipped", "unreadable")},
        "differences": [{"rule": rule and rule._asdict(), **_group(group)} for rule, group in _largest_first(outcome)],
        "passed_on": [{"status": status, **_group(group)} for status, group in sorted(outcome.passed_on.items())],
        "unreached": [origin._asdict() for origin in outcome.unreached],
        "errors": outcome.broken,
    }


def _largest_first(outcome: Outcome) -> list[tuple[Origin | None, Group]]:
    return sorted(outcome.differences.items(), key=lambda pair: -pair[1].count)


def _group(group: Group) -> dict[str, object]:
    examples = [
        {"file": origin.file, "line": origin.line, "method": method, "url": url, "logged": logged, "got": ours}
        for origin, method, url, logged, ours in group.examples
    ]
    return {"count": group.count, "examples": examples}
