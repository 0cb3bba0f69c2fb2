import gzip
import json
import subprocess
import sys
import time
import tracemalloc

import cases
import httpd
import pytest
from click.testing import CliRunner
from helpers import write
from needs import needs_apache

from asgi_rewrite.cli import main
from asgi_rewrite.cli.access_log import parse

RULES = """\
RewriteEngine On
RewriteRule ^/old/(.*) /new/$1 [R=301,L]
RewriteCond %{HTTP_USER_AGENT} "^bad \\x22bot\\x22\\x5c\\t\\xc3\\xa9$"
RewriteRule ^ - [F]
RewriteRule ^/caf\\xc3\\xa9$ - [G]
RewriteRule ^/api/(.*) http://backend.invalid/$1 [P]
RewriteRule ^/dead$ /end [R=301,L]
"""
COMMON = r"%h %l %u %t \"%r\" %>s %b"
COMBINED = COMMON + r" \"%{Referer}i\" \"%{User-Agent}i\""
FORMATS = {"common": COMMON, "combined": COMBINED, "vhost": "%v:%p " + COMBINED}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"r.conf": RULES}))
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def line(target, status, start="192.0.2.1 - -", end=' "-" "curl"'):
    return f'{start} [10/Oct/2025:13:55:36 +0000] "GET {target} HTTP/1.1" {status} 12{end}\n'


def run(*arguments):
    return CliRunner().invoke(main, ["test", *arguments], catch_exceptions=False)


def replay(folder, log, *flags, rules=RULES):
    write(folder, {"r.conf": rules, "access.log": log})
    result = run("r.conf", "access.log", "--json", *flags)
    found = json.loads(result.stdout)
    assert result.exit_code == bool(found["failed"] or found["errors"])
    return found


def counts(found):
    return [found[name] for name in ("passed", "failed", "skipped", "unreadable")]


@needs_apache
def test_logs_that_apache_wrote(folder):
    requests = [
        {"target": '/old/a"b\\c?d=%20'},
        {"target": "/café"},
        {"target": "/page", "method": "POST"},
        {"target": "http://example.com/old/whole"},
        {"target": "/api/x"},
        {"target": "/a/../../b"},
        {"target": "*", "method": "OPTIONS"},
        {"target": "/page", "headers": {"User-Agent": 'bad "bot"\\\té', "Referer": 'http://a.test/" 200 "'}},
    ]
    logs = "".join(f'CustomLog {folder / name} "{form}"\n' for name, form in FORMATS.items())
    case = {"config": RULES + logs}
    with cases.document_root(case) as root, httpd._server(case, root, False) as port:
        statuses = [cases.send(port, request)[0].status for request in requests]
        deadline = time.monotonic() + 20  # Apache logs after it has answered
        while min((folder / name).read_text().count("\n") for name in FORMATS) < len(requests):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert statuses == [301, 410, 200, 301, 200, 400, 200, 403]
    for name in FORMATS:
        found = replay(folder, (folder / name).read_bytes())
        assert counts(found) == [7, 0, 1, 0]
        assert [rule["line"] for rule in found["unreached"]] == ([4, 7] if name == "common" else [7])
        assert [group["status"] for group in found["passed_on"]] == [403] * (name == "common")


def test_the_report(folder):
    log = line("/old/a", 200) * 2 + line("/old/b", 302) + line("/old/c", 301) + "garbage\x1b\n\n" + line("/login", 302)
    write(folder, {"access.log": log + line("/missing", 404) + line("/api/a", 502)})
    result = run("r.conf", "access.log", "--host", "a.test")
    assert result.exit_code == 1
    assert result.stdout.splitlines()[:12] == [
        "r.conf:2: 3 requests answered otherwise",
        "    RewriteRule ^/old/(.*) /new/$1 [R=301,L]",
        "    access.log:1  GET https://a.test/old/a",
        "        Apache: 200; now: redirect 301 to https://a.test/new/a",
        "    access.log:3  GET https://a.test/old/b",
        "        Apache: 302; now: redirect 301 to https://a.test/new/b",
        "a log has no Host, cookies or Accept; if they count, see --host, --alias and -H",
        "1 request that got 302 would reach the application:",
        "    access.log:7  GET https://a.test/login",
        "    if the application never gave 302, a rule is missing: pass --from-rules 302",
        "3 rules that no request reached:",
        "    r.conf:4  RewriteRule ^ - [F]",
    ]
    assert result.stdout.endswith("    access.log:5  garbage\\x1b\n4 passed, 3 failed, 0 skipped, 1 unreadable\n")


def test_a_missing_rule_fails_on_request(folder):
    assert counts(replay(folder, line("/lost", 301))) == [1, 0, 0, 0]
    assert counts(replay(folder, line("/lost", 301), "--from-rules", "301")) == [0, 1, 0, 0]
    assert run("r.conf", "access.log", "--require-coverage").exit_code == 1


def test_what_a_log_does_not_record(folder):
    https = "RewriteCond %{HTTPS} off\nRewriteRule ^ https://a.test%{REQUEST_URI} [R=301]"
    log = line("/", 200) + line("/", 301)
    assert counts(both := replay(folder, log, rules=https)) == [2, 0, 0, 0]
    assert both["passed_on"] == both["unreached"] == []
    assert counts(replay(folder, log, "--scheme", "http", rules=https)) == [1, 1, 0, 0]
    assert counts(replay(folder, line("/", 200, "a.test:80 ::1 - -"), rules=https)) == [0, 1, 0, 0]

    www = "RewriteCond %{HTTP_HOST} !^www\nRewriteRule ^ https://www.a.test/ [R=301]"
    assert counts(replay(folder, log, "--host", "a.test", rules=www)) == [1, 1, 0, 0]
    assert counts(replay(folder, log, "--host", "a.test", "--alias", "www.a.test", rules=www)) == [2, 0, 0, 0]

    cookie = "RewriteCond %{HTTP_COOKIE} !seen\nRewriteCond %{REMOTE_ADDR} ^192\nRewriteRule ^ - [F]"
    assert counts(replay(folder, line("/", 200) + line("/", 200, "::1 - -"), rules=cookie)) == [1, 1, 0, 0]
    assert counts(replay(folder, line("/", 200), "-H", "Cookie: seen=1", rules=cookie)) == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("start", "wanted"),
    [
        ("2001:db8::1 - -", (None, "2001:db8::1", False)),
        ("a.test:443 2001:db8::1 - ann lee", ("a.test", "2001:db8::1", True)),
        ("192.0.2.1 - ann lee", (None, "192.0.2.1", True)),
        ("192.0.2.1:5000 - -", (None, "192.0.2.1:5000", False)),
        ("192.0.2.1, 10.0.0.1 - -", (None, "192.0.2.1", False)),
    ],
)
def test_the_start_of_a_line(start, wanted):
    logged = parse(line("/", 200, start, ' "-" "curl" 1234 extra'))
    assert (logged.host, logged.client, logged.user) == wanted
    assert logged.headers == [(b"user-agent", b"curl")]


def test_packed_rotated_and_broken_logs(folder):
    log = "".join(line(f"/old/{n}", 301) for n in range(2000))
    packed = gzip.compress(log.encode())
    assert counts(replay(folder, packed)) == counts(replay(folder, log.encode("utf-16"))) == [2000, 0, 0, 0]
    assert counts(replay(folder, "\0" * 99 + line("/a", 200) + "x" * 300_000 + "\n" + log)) == [2001, 0, 0, 1]
    assert "cannot read access.log" in replay(folder, packed[:-200])["errors"][0]
    write(folder, {"one": line("/dead", 301), "two.gz": packed, "none.gz": gzip.compress(b"x\n"), "cases": "/a 200"})
    assert run("r.conf", "one", "two.gz").stdout.endswith("2,001 passed, 0 failed, 0 skipped, 0 unreadable\n")
    assert run("r.conf", "none.gz").exit_code == 2
    assert run("r.conf", "cases", "one").exit_code == 2
    assert run("r.conf", "cases", "--scheme", "http").exit_code == 2


def test_a_pipe():
    command = [sys.executable, "-m", "asgi_rewrite", "test", "r.conf", "/dev/stdin"]
    result = subprocess.run(command, input=gzip.compress(line("/dead", 301).encode()), capture_output=True)
    assert result.stdout.endswith(b"1 passed, 0 failed, 0 skipped, 0 unreadable\n")


def test_memory_is_flat_and_there_is_progress(folder):
    peaks = []
    for size in (10, 1_000, 10_000):
        write(folder, {"access.log": "".join(line(f"/{'old' if n % 2 else 'x'}/{n}", 302) for n in range(size))})
        tracemalloc.start()
        result = run("r.conf", "access.log", "--scheme", "http")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000
    assert result.stderr.endswith("access.log: 10,000 lines, 100%\n")
