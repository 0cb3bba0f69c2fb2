"""asgi-rewrite check."""

from __future__ import annotations

from ..lint import lint
from . import output
from .setup import Setup


def run(setup: Setup, as_json: bool, app: object = None) -> bool:
    runtime = setup.runtime()
    report = runtime.loaded.findings()
    lint(runtime, report, app)
    findings = report.failures(strict=True) if runtime.options.strict else report.ordered()
    skipped = sorted({origin for _, origin in report.skipped})
    if as_json:
        listed = [output.finding_as_json(found) for found in findings]
        output.json({"findings": listed, "skipped": [origin._asdict() for origin in skipped]})
        return not findings
    for found in findings:
        output.finding(found)
    if skipped:
        output.line("skipped, as the work of other Apache modules:", "heading")
        for origin in skipped:
            output.line(f"    {origin}  {origin.text[:100].expandtabs(1)}", "miss")
    rules = len(runtime.loaded.rule_origins())
    errors = sum(found.severity == "error" for found in findings)
    counts = (rules, "rule"), (errors, "error"), (len(findings) - errors, "warning"), (len(skipped), "line")
    output.line(", ".join(output.counted(*count) for count in counts) + " skipped", "heading")
    return not findings
