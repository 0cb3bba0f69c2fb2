"""What the page asks for, and how much it may ask."""

from __future__ import annotations

import ipaddress
import json
from dataclasses import dataclass, field, fields

from .. import dialects
from ..base.problems import Invalid
from ..httpd import modules

RULES_CHARACTERS = 500_000
FILES_CHARACTERS = 500_000
OTHER_CHARACTERS = 20_000  # one URL, or any other setting
URLS = 200
JOB_BYTES = 4 << 20
ANSWER_BYTES = 16 << 20
MEMORY_BYTES = 2 << 30
SECONDS = 10

CONTEXTS = ("server", "htaccess", "table")


@dataclass(frozen=True)
class Site:
    """All that goes into loading the rules."""

    rules: str = ""
    dialect: str = "apache"
    context: str = "server"
    folder: str = "/"  # of the .htaccess, under the document root
    modules: list[str] = field(default_factory=list)
    root: str = ""
    files: str = ""


@dataclass(frozen=True)
class Requests:
    urls: list[str] = field(default_factory=list)
    chosen: int = 0  # the URL whose way is wanted
    method: str = "GET"
    headers: str = ""
    client: str = "127.0.0.1"
    suggest: bool = False  # make up URLs that reach the rules


@dataclass(frozen=True)
class Job:
    site: Site
    requests: Requests


def read_job(body: bytes) -> Job:
    try:
        given = json.loads(body)
        job = Job(Site(**given["site"]), Requests(**given["requests"]))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Invalid("the request is not what the page sends") from None
    for part in (job.site, job.requests):
        for setting in fields(part):
            _check(setting.name, getattr(part, setting.name), type(getattr(type(part)(), setting.name)))
    site = job.site
    for name, words, known in (
        ("dialect", [site.dialect], dialects.NAMES),
        ("context", [site.context], CONTEXTS),
        ("module", site.modules, modules.NAMES),
    ):
        if not set(words) <= set(known):
            raise Invalid(f"unknown {name}", f"use {', '.join(known)}")
    if len(job.requests.urls) > URLS:
        raise Invalid(f"there are more URLs than the limit of {URLS}", "asgi-rewrite test takes any number")
    if "\0" in site.root + site.folder:
        raise Invalid("a folder's name holds a NUL")
    try:
        ipaddress.ip_address(job.requests.client)
    except ValueError:
        raise Invalid("the client is not an IP address", "write it like 203.0.113.7") from None
    return job


def _check(name: str, value: object, kind: type) -> None:
    if type(value) is not kind:
        raise Invalid(f"{name} is not of type {kind.__name__}")
    if isinstance(value, list):
        for item in value:
            _check(name, item, str)
    elif isinstance(value, str):
        most = {"rules": RULES_CHARACTERS, "files": FILES_CHARACTERS}.get(name, OTHER_CHARACTERS)
        if len(value) > most:
            raise Invalid(f"the text under '{name}' is longer than the limit of {most:,} characters")
        try:
            value.encode("utf-8", "surrogateescape")
        except UnicodeEncodeError:
            raise Invalid(f"the text under '{name}' holds half of a surrogate pair") from None
