"""What a proxy line says about one upstream: its Unix socket, and parameters such as timeout=."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...base.problems import Invalid, did_you_mean
from ...base.urls import atoi, to_bytes
from ...config.tree import Directive
from ..layer import either

_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)(ms|mi|[sh]|)[a-z]*", re.IGNORECASE).fullmatch
_SECONDS = {"": 1, "s": 1, "ms": 0.001, "mi": 60, "h": 3600}
_SOCKET = re.compile(r"unix:(?://(?=/))?([^|]*)(\|?)(.*)", re.IGNORECASE | re.DOTALL).fullmatch
_ORIGIN = re.compile(rb"([^/]*//[^/]*)(.*)", re.DOTALL).fullmatch
_DEFAULT_PORT = re.compile(rb"^(?:((?:http|ws)://.*):80|((?:https|wss)://.*):443)$")

# These tune Apache's pool of connections, or a balancer's member. They are checked, and have no effect.
_COUNTS = "min max smax ttl retry loadfactor lbset iobuffersize receivebuffersize responsefieldsize flushwait".split()
_WORDS = "acquire ping route redirect status secret flusher upgrade addressttl".split()
_CHOICES = {
    **dict.fromkeys(("keepalive", "disablereuse", "enablereuse"), ("on", "off")),
    "flushpackets": ("on", "off", "auto"),
    "mapping": ("encoded", "servlet"),
}
_NAMES = ["timeout", "connectiontimeout", *_COUNTS, *_WORDS, *_CHOICES]


@dataclass(frozen=True, slots=True)
class Worker:
    """Apache's word. It serves every URL that starts with its own, whichever line asks for that."""

    url: bytes = b""
    socket: str | None = None
    timeout: float | None = None
    connect_timeout: float | None = None

    @classmethod
    def of(cls, url: bytes, socket: str | None, given: dict[str, str]) -> Worker:
        found = _ORIGIN(url)
        url = _DEFAULT_PORT.sub(rb"\1\2", found[1].lower()) + found[2] if found else url
        timeouts = (seconds(given[key], key) if key in given else None for key in ("timeout", "connectiontimeout"))
        return cls(url, socket, *timeouts)

    def serves(self, url: bytes) -> bool:
        if not url.startswith(self.url):
            return False
        return self.url.count(b"/") > 2 or url[len(self.url) :][:1] == b"/"  # a host is matched whole

    def over(self, other: Worker) -> Worker:
        return Worker(
            self.url,
            either(self.socket, other.socket),
            either(self.timeout, other.timeout),
            either(self.connect_timeout, other.connect_timeout),
        )


def worker_for(url: bytes, workers: Iterable[Worker]) -> Worker:
    """A time limit comes from the longest URL that has it, and among equals from the later line.

    The socket is that of the first line, since Apache makes no second worker for a URL that one already serves.
    """
    found, serving = Worker(), [worker for worker in workers if worker.serves(url)]
    for worker in sorted(serving, key=lambda worker: len(worker.url)):
        found = worker.over(found)
    return replace(found, socket=serving[0].socket) if serving else found


def seconds(word: str, name: str) -> float:
    found = _DURATION(word)
    if found is None or not float(found[1]):
        raise Invalid(f"{name} takes a number of seconds above zero")
    return float(found[1]) * _SECONDS[found[2].lower()]


def split_socket(target: str, line: Directive) -> tuple[str | None, str]:
    """Takes `unix:/run/app.sock|http://localhost/` apart."""
    found = _SOCKET(target)
    if found is None:
        return None, target
    name, bar, url = found.groups()
    if not (name and bar and "://" in url):
        raise Invalid("a unix: target needs a socket, a | and a URL", "write unix:/run/app.sock|http://localhost/")
    if re.search(r"[$%][0-9{]", name):
        raise Invalid("the name of a socket cannot depend on the request", "write a line for each socket")
    return str(line.path(name).absolute()), url


def parameters(given: Iterable[str]) -> dict[str, str]:
    found = {}
    for word in given:
        name, equals, value = word.partition("=")
        key = name.lower()
        if not equals:
            fix = "a comment needs a line of its own" if word.startswith("#") else "write it as name=value"
            raise Invalid(f"{word} is not a parameter", fix)
        if key not in _NAMES:
            raise Invalid(f"unknown parameter {name}", did_you_mean(name, _NAMES) or "delete it")
        if key in _CHOICES and value.lower() not in _CHOICES[key]:
            raise Invalid(f"{name} takes {' or '.join(_CHOICES[key])}")
        if key in _COUNTS and atoi(to_bytes(value)) < 0:
            raise Invalid(f"{name} takes a number that is not negative")
        found[key] = value
    return found
