"""DBDriver and DBDParams, as mod_dbd spells them."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlencode

from ..base.problems import Invalid

DRIVERS = ("sqlite3", "pgsql", "mysql")

Warn = Callable[[str, str], None]

_PORTS = re.compile(r"[0-9, ]*").fullmatch
_HOST_WITH_PORT = re.compile(r"[\w.-]+:[0-9]+").fullmatch
_SHELL_PAIR = re.compile(r"""([^\s=]+)\s*=\s*((?:"(?:\\.|[^"\\])*"|'[^']*'|\\.|\S)*+)|\S+""")

_MYSQL_PAIR = re.compile(r"([^\s;|,=]+)\s*=\s*([^ \r\n\t;|,]*)|[^\s;|,]+", re.ASCII)
_MYSQL_NAMES = ("host", "user", "pass", "dbname", "port", "sock")
_MYSQL_TUNING = ("flags", "fldsz", "reconnect", "connecttimeout", "readtimeout", "writetimeout")
_ABOUT_SECURITY = re.compile("pass|pwd|ssl|tls").search


@dataclass
class Connection:
    driver: str = ""
    parameters: str | None = None
    find: Callable[[str], Path] = Path  # the file that a name on the DBDParams line means

    def inherit(self, main: Connection) -> None:
        self.driver = self.driver or main.driver
        if self.parameters is None:
            self.parameters, self.find = main.parameters, main.find

    def database(self, warn: Warn) -> str | Path:
        """What SQLMap takes."""
        if not self.driver or self.parameters is None:
            raise Invalid("a dbd map needs a database", "add DBDriver and DBDParams")
        if self.driver == "sqlite3":
            path = self.find(self.parameters)
            if not path.is_file():
                raise Invalid(f"the SQLite database {path} does not exist")
            return path
        return (_postgresql if self.driver == "pgsql" else _mysql)(self.parameters, warn)


def _postgresql(parameters: str, warn: Warn) -> str:
    """As in Apache, libpq gets the text as it is. The warning quotes none of it, since it holds a password."""
    if _libpq_reads(parameters):
        return "postgresql://?" + urlencode({"conninfo": parameters})
    is_url = parameters.startswith(("postgres://", "postgresql://"))
    warn(
        "libpq cannot read these DBDParams, so Apache could not connect with them",
        "check the URL's options, and %-escape its password"
        if is_url
        else "write libpq's own names in lower case, and put single quotes around a value with spaces",
    )
    if is_url:
        return parameters
    pairs = _pairs(_SHELL_PAIR, parameters)
    return "postgresql://?" + urlencode({name: "".join(shlex.split(value)) for name, value in pairs})


def _libpq_reads(parameters: str) -> bool:
    try:
        from psycopg import ProgrammingError
        from psycopg.conninfo import conninfo_to_dict
    except ImportError as error:
        raise ValueError(f"the driver is missing: pip install 'asgi-rewrite[sql]' ({error})") from None
    try:
        read = conninfo_to_dict(parameters)
    except ProgrammingError:
        return False
    return bool(_PORTS(str(read.get("port", "")))) and not _HOST_WITH_PORT(str(read.get("host", "")))


def _mysql(parameters: str, warn: Warn) -> str:
    """As apr-util reads them: there are no quotes, and a name may be cut short."""
    given = {}
    for written, value in _pairs(_MYSQL_PAIR, parameters):
        if name := next((name for name in (*_MYSQL_NAMES, *_MYSQL_TUNING) if name.startswith(written)), None):
            given[name] = value
        elif _ABOUT_SECURITY(written):
            raise Invalid(f"unknown DBDParams for mysql: {written}", f"use {', '.join(_MYSQL_NAMES)}")
        else:
            warn(f"{written} in DBDParams is ignored", f"only {', '.join(_MYSQL_NAMES)} count")
    # aiomysql sends a password as Latin-1, and Apache sends the file's bytes.
    password = given.get("pass", "").encode(errors="surrogateescape").decode("latin-1")
    user, password, name = (quote(part, safe="") for part in (given.get("user", ""), password, given.get("dbname", "")))
    host, port = given.get("host") or "localhost", given.get("port", "").lstrip("0") or "3306"
    if not (port.isascii() and port.isdigit()):
        raise Invalid("the port in DBDParams is not a number")
    socket = "?" + urlencode({"unix_socket": given["sock"]}) if given.get("sock") and host == "localhost" else ""
    return f"mysql://{user}:{password}@{f'[{host}]' if ':' in host else host}:{port}/{name}{socket}"


def _pairs(pair: re.Pattern[str], parameters: str) -> list[tuple[str, str]]:
    found = pair.findall(parameters)
    if not all(name for name, _ in found):
        raise Invalid("DBDParams takes name=value pairs")
    return [(name.lower(), value) for name, value in found]
