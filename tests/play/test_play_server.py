"""Who may ask, how much, and the command that starts it."""

import json
import os
import signal
import socket
import subprocess
import sys
import urllib.request

import psutil
import pytest
from playing import outcomes, playing
from processes import Process

from asgi_rewrite.play import job
from asgi_rewrite.play.opening import Opening

JOB = json.dumps({"site": {"rules": ""}, "requests": {"urls": ["/"]}})
EVERYTHING = [("", "GET", None), ("play.js", "GET", None), ("opening", "GET", None), ("run", "POST", JOB)]


@pytest.fixture(scope="module")
def play():
    with playing() as running:
        yield running


def statuses(play, **how):
    return {play.send(*request, **how).status for request in EVERYTHING}


def test_it_listens_on_loopback_only(play):
    assert play.server.socket.getsockname()[0] == "127.0.0.1"


def test_the_token_is_needed(play):
    assert statuses(play) == {200}
    for wrong in ("", "x", play.server.token[:-1], play.server.token + "x", "%C3%A9"):
        assert statuses(play, token=wrong) == {403}
    assert play.server.token not in play.send(token="x").text


def test_the_host_must_be_ours(play):
    port = play.server.port
    assert statuses(play, headers={"Host": f"localhost:{port}"}) == {200}
    for host in (f"rebound.test:{port}", "127.0.0.1", f"localhost:{port + 1}", f"localhost.a.test:{port}", ""):
        assert statuses(play, headers={"Host": host}) == {403}


def test_the_origin_must_be_ours(play):
    port = play.server.port
    assert statuses(play, headers={"Origin": f"http://127.0.0.1:{port}"}) == {200}
    for origin in ("http://other.test", "null", "", "http://127.0.0.1", f"https://127.0.0.1:{port}"):
        assert statuses(play, headers={"Origin": origin}) == {403}


def test_a_form_cannot_post_and_no_preflight_succeeds(play):
    assert play.send("run", "POST", JOB, {"Content-Type": "text/plain"}).status == 415
    assert play.send("run", "OPTIONS").status == 501


@pytest.mark.parametrize("name", ["../server.py", "..%2Fserver.py", "/index.html", "page/play.js", "run"])
def test_only_the_pages_own_files_are_served(play, name):
    assert play.send(name).status == 404


def test_every_response_has_the_strict_policy(play):
    for response in (play.send(), play.send(token="x"), play.send("none"), play.send(method="PUT")):
        policy = response.getheader("Content-Security-Policy")
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        assert response.getheader("X-Content-Type-Options") == "nosniff"
        assert not response.getheader("Access-Control-Allow-Origin")


@pytest.mark.parametrize(("length", "status"), [(str(job.JOB_BYTES + 1), 413), ("-1", 411), ("9" * 5000, 411)])
def test_a_large_body_is_refused_unread(play, length, status):
    assert play.send("run", "POST", "", {"Content-Length": length}).status == status


@pytest.mark.parametrize("body", ["", "[]", "{}", b"\xff", "[" * 100_000, '{"site": {"config": "a"}, "requests": {}}'])
def test_a_malformed_job(play, body):
    response = play.send("run", "POST", body)
    assert (response.status, json.loads(response.text)) == (422, {"problem": "the request is not what the page sends"})


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"rules": "#" * (job.RULES_CHARACTERS + 1)}, "'rules' is longer than the limit of 500,000"),
        ({"rules": 1}, "rules is not of type str"),
        ({"rules": "\ud800"}, "half of a surrogate pair"),
        ({"dialect": "os"}, "unknown dialect"),
        ({"modules": ["php"]}, "unknown module"),
        ({"root": "/a\0"}, "holds a NUL"),
        ({"requests": {"urls": ["/"] * (job.URLS + 1)}}, "more URLs than the limit of 200"),
        ({"requests": {"urls": [None]}}, "urls is not of type str"),
        ({"requests": {"client": "me"}}, "not an IP address"),
    ],
)
def test_limits_and_bad_settings_are_named(play, given, problem):
    assert problem in play.run(**{"rules": ""} | given)["problem"]


def test_slow_rules_are_stopped_and_the_next_ones_run():
    endless = "RewriteRule ^/(a+)+(a|aa)+\\1$ /x\n" * 20, *["/" + "a" * 200 + "!"] * job.URLS
    with playing(seconds=1) as play:
        assert play.run(*endless) == {"problem": "the rules were stopped: that took longer than the limit of 1 s"}
        play.server.sandbox._seconds = 60
        assert outcomes(play.run("RewriteRule ^/a /b", "/a")) == ["rewrite /b"]


def test_a_sandbox_that_died_is_replaced(play):
    play.server.sandbox._process.kill()
    play.server.sandbox._process.wait()
    assert outcomes(play.run("", "/")) == ["pass unchanged"]


def test_it_opens_on_a_folder_with_its_files_and_access_files(tmp_path):
    root = tmp_path / "public"
    for name, text in {
        ".htaccess": "RewriteEngine On\nRewriteCond %{REQUEST_FILENAME} !-f\nRewriteRule ^ index.php [L]\n",
        "index.php": "private source",
        "old/.htaccess": "RewriteEngine On\r\n\r\nRewriteRule ^(a+)$ /new/$1 [R=301,L]\r\n",
    }.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text)
    with playing(Opening(root)) as play:
        opened = play.send("opening").text
        site = json.loads(opened)["site"]
        answer = play.run(site.pop("rules"), "/x", "/index.php", "/old/aa", **site)
        assert outcomes(answer) == ["rewrite /index.php", "pass unchanged", "301 /new/aa"]
        assert "/old/a" in play.run("", requests={"suggest": True}, **site)["urls"]
    assert "private source" not in opened


def test_a_long_listing_is_cut_and_says_so(tmp_path):
    for number in range(2001):
        (tmp_path / str(number)).touch()
    opened = Opening(tmp_path)()
    assert (opened["cut_short"], opened["site"]["files"].count("\n")) == (True, 2000)


def command(*arguments):
    return [sys.executable, "-m", "asgi_rewrite", "play", *map(str, arguments)]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_command_prints_its_url_and_leaves_no_process(tmp_path, how):
    (rules := tmp_path / "r.conf").write_text("RewriteRule ^/a /b\n")
    process = Process(command(rules, "--no-browser", "--dialect", "tomcat"), 0)
    try:
        process.wait_until(lambda: "Ctrl+C" in process.output)
        with urllib.request.urlopen(process.output.split()[0] + "opening") as response:
            site = json.load(response)["site"]
        [sandbox] = psutil.Process(process.process.pid).children()
    finally:
        process.stop(how)
    assert (site["rules"], site["dialect"]) == (rules.read_text(), "tomcat")
    assert process.process.returncode == (0 if how == signal.SIGTERM else -how)
    _, alive = psutil.wait_procs([sandbox], timeout=20)
    assert all(left.status() == psutil.STATUS_ZOMBIE for left in alive)


def test_the_command_opens_the_browser(tmp_path):
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    process, opened = Process(command(), 0, {"BROWSER": str(browser)}), tmp_path / "opened"
    try:
        process.wait_until(lambda: opened.exists() and opened.read_text())
        assert opened.read_text().strip() == process.output.split()[0]
    finally:
        process.stop()


def test_the_command_names_what_is_wrong(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, message in [
            (["--port", taken.getsockname()[1]], "cannot listen on port"),
            ([tmp_path / "pipe"], "it is not a regular file"),
        ]:
            result = subprocess.run(command("--no-browser", *arguments), capture_output=True, text=True, timeout=60)
            assert result.returncode == 1 and message in result.stderr and "Traceback" not in result.stderr
