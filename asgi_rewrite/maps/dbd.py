"""DBDriver and DBDParams, as mod_dbd spells them."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlencode

from ..base.problems import Invalid

DRIVERS = ("sqlite3", "pgsql", "mysql")

_MYSQL_NAMES = ("host", "port", "user", "pass", "dbname", "sock")
_MYSQL_IGNORED = {"flags", "fldsz", "group", "reconnect", "connecttimeout", "readtimeout", "writetimeout"}


@dataclass
class Connection:
    driver: str = ""
    parameters: str | None = None
    folder: Path = Path()

    def inherit(self, main: Connection) -> None:
        self.driver = self.driver or main.driver
        if self.parameters is None:
            self.parameters, self.folder = main.parameters, main.folder

    def database(self) -> str | Path:
        """What SQLMap takes."""
        if not self.driver or self.parameters is None:
            raise Invalid("a dbd map needs a database", "add DBDriver and DBDParams")
        if self.driver == "sqlite3":
            path = self.folder / self.parameters
            if not path.is_file():
                raise Invalid(f"the SQLite database {path} does not exist")
            return path
        return _postgresql(self.parameters) if self.driver == "pgsql" else _mysql(self.parameters)


def _postgresql(parameters: str) -> str:
    if parameters.startswith(("postgres://", "postgresql://")):
        return parameters
    return "postgresql://?" + urlencode(_pairs(shlex.split(re.sub(r"\s*=\s*", "=", parameters))))


def _mysql(parameters: str) -> str:
    given = _pairs(re.split(r"[\s;|,]+", re.sub(r"\s*=\s*", "=", parameters)))
    if unknown := given.keys() - set(_MYSQL_NAMES) - _MYSQL_IGNORED:
        raise Invalid(f"unknown DBDParams for mysql: {', '.join(sorted(unknown))}", f"use {', '.join(_MYSQL_NAMES)}")
    user, password, name = (quote(given.get(key, ""), safe="") for key in ("user", "pass", "dbname"))
    host = given.get("host", "localhost")
    address = f"{f'[{host}]' if ':' in host else host}:{given.get('port', 3306)}"
    socket = "?" + urlencode({"unix_socket": given["sock"]}) if "sock" in given else ""
    return f"mysql://{user}:{password}@{address}/{name}{socket}"


def _pairs(settings: list[str]) -> dict[str, str]:
    if any("=" not in setting for setting in settings if setting):
        raise Invalid("DBDParams takes name=value pairs")
    return {name.lower(): value for name, _, value in (setting.partition("=") for setting in settings if setting)}
