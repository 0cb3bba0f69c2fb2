"""[CO]."""

from __future__ import annotations

import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

from ..base.urls import leading_integer
from ..request.passes import Pass

_TEN_CENTURIES = 1000 * 365 * 86400


def set_cookie(request: Pass, value: bytes) -> None:
    separator = b";" if value.startswith(b";") else b":"
    fields = [field for field in value.split(separator) if field]  # strtok passes over empty fields
    if len(fields) < 3 or any(name == fields[0] for name, _ in request.main.outcome.cookies):
        return
    name, content, domain, lifetime, path, secure, http_only, same_site = [*fields, *[b""] * 5][:8]
    attributes = [b"path=" + (path or b"/"), b"domain=" + domain]
    if minutes := leading_integer(lifetime):
        attributes.append(b"expires=" + expiry(minutes * 60))
    if secure.lower() in (b"true", b"1", b"secure"):
        attributes.append(b"secure")
    if http_only.lower() in (b"true", b"1", b"httponly"):
        attributes.append(b"HttpOnly")
    if same_site.lower() not in (b"", b"0", b"false"):
        attributes.append(b"SameSite=" + same_site)
    send_cookie(request, name, content, attributes)


def expiry(seconds: int) -> bytes:
    moment = datetime.fromtimestamp(time.time(), UTC) + timedelta(
        seconds=max(-_TEN_CENTURIES, min(seconds, _TEN_CENTURIES))
    )
    return format_datetime(moment, usegmt=True).encode()


def send_cookie(request: Pass, name: bytes, content: bytes, attributes: list[bytes]) -> None:
    request.main.outcome.add_cookie(name, b"; ".join([name + b"=" + content, *attributes]))
