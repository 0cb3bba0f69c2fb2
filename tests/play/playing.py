"""A running play server, and asking it as the page does."""

import contextlib
import http.client
import json
import threading

from asgi_rewrite.play.opening import Opening
from asgi_rewrite.play.server import PlayServer


class Play:
    def __init__(self, server):
        self.server, self.url = server, server.url

    def send(self, name="", method="GET", body=None, headers=None, token=None):
        target = f"/{self.server.token if token is None else token}/{name}"
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=90)) as connection:
            connection.request(method, target, body, {"Content-Type": "application/json"} | (headers or {}))
            response = connection.getresponse()
            response.text = response.read().decode()
            return response

    def run(self, rules, *urls, requests=None, **site):
        job = {"site": {"rules": rules, **site}, "requests": {"urls": urls, **(requests or {})}}
        return json.loads(self.send("run", "POST", json.dumps(job)).text)


@contextlib.contextmanager
def playing(opening=None, **options):
    with PlayServer(0, opening or Opening(), **options) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield Play(server)
        finally:
            server.shutdown()


def outcomes(answer):
    """Of each URL's first request."""
    assert answer.get("results") is not None, answer
    return [f"{result['hops'][0]['label']} {result['hops'][0]['short']}" for result in answer["results"]]


def findings(answer, severity):
    return {found["line"]: found["message"] for found in answer["findings"] if found["severity"] == severity}
