"""The recipes of docs/production.md, as printed, on a real server and with the real libraries."""

import json
import re

import pytest
from helpers import write
from needs import needs_postgresql
from processes import Database, raw_request, serving, start_server
from prometheus_client.parser import text_string_to_metric_families
from test_docs import FENCE, ROOT

FILES = {
    found[1]: text
    for _, words, text in FENCE.findall((ROOT / "docs/production.md").read_text())
    if (found := re.search(r"file=(\S+)", words))
}
VISITS = ["/old/a", "/old/b", "/item-7", "/items/8"]
EXPORTING = """
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import ConsoleSpanExporter, SimpleSpanProcessor

provider = TracerProvider()
exporter = ConsoleSpanExporter(formatter=lambda span: span.to_json(indent=None) + "\\n")
provider.add_span_processor(SimpleSpanProcessor(exporter))
trace.set_tracer_provider(provider)

from traced import app
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path, FILES)


def visit(server):
    assert [raw_request(server.port, target).status for target in VISITS] == [301, 301, 200, 200]


def scraped(server):
    families = text_string_to_metric_families(raw_request(server.port, "/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == "rewrite_hits_total"]
    return {"{file}:{line}".format(**sample.labels): sample.value for sample in samples}


def test_the_access_log():
    with serving(start_server("uvicorn", "logged:app")) as server:
        visit(server)
        raw_request(server.port, "/summer-sale%0Aforged")
        assert re.findall(r"^INFO:access:(.*)", server.output, re.MULTILINE) == [
            "GET '/old/a' 301 rewrite.conf:1",
            "GET '/old/b' 301 rewrite.conf:1",
            "GET '/item-7' 200 rewrite.conf:2",
            "GET '/items/8' 200 -",
            r"GET '/summer-sale\nforged' 410 rewrite.conf:3",
        ]


def test_prometheus():
    with serving(start_server("uvicorn", "metrics:app")) as server:
        visit(server)
        assert scraped(server) == {"rewrite.conf:1": 2, "rewrite.conf:2": 1, "rewrite.conf:3": 0}


def test_prometheus_adds_processes_up(folder):
    (folder / "counts").mkdir()
    env = {"PROMETHEUS_MULTIPROC_DIR": str(folder / "counts")}
    with (
        serving(start_server("uvicorn", "worker_metrics:app", env)) as one,
        serving(start_server("uvicorn", "worker_metrics:app", env)) as other,
    ):
        visit(one)
        visit(other)
        assert scraped(one) == scraped(other) == {"rewrite.conf:1": 4, "rewrite.conf:2": 2}


def test_opentelemetry(folder):
    def recorded():
        spans = [json.loads(line) for line in server.output.split("\n")[:-1] if line.startswith("{")]
        return [
            span["attributes"]["rewrite.rules"]
            for span in spans
            if "rewrite.rules" in span["attributes"] and span["kind"] == "SpanKind.SERVER"
        ]

    write(folder, {"exporting.py": EXPORTING})
    with serving(start_server("uvicorn", "exporting:app")) as server:
        visit(server)
        server.wait_until(lambda: len(recorded()) >= len(VISITS))
        assert recorded() == [["rewrite.conf:1"], ["rewrite.conf:1"], ["rewrite.conf:2"], []]


@needs_postgresql
def test_a_table_in_postgresql():
    database = Database("postgresql")
    try:
        database.run(*FILES["site.db"].splitlines())
        with serving(start_server("uvicorn", "shared:app", {"DATABASE_URL": database.url})) as server:
            answers = [raw_request(server.port, target) for target in ("/about%20us?a=1", "/sale", "/catalogue", "/x")]
    finally:
        database.remove()
    assert [(answer.status, answer.getheader("location")) for answer in answers] == [
        (301, "/about?a=1"),
        (302, "/offers"),
        (410, None),
        (404, None),
    ]
