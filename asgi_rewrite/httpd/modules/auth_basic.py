"""Basic authentication against a file, and the Require lines that ask who the user is."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from starlette.authentication import AuthCredentials, SimpleUser

from ...base.interrupts import Refusal
from ...base.problems import Invalid, Origin
from ...base.urls import to_bytes, to_text
from ...config import guards, words
from ...config.tree import Directive
from ...request.credentials import USER, basic_login
from ...request.outcome import Outcome
from ...request.passes import Pass
from ...request.passes import Reader as TextReader
from ...rules.compiler import Compiler
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage, either
from ..reader import Reader, Table
from . import access, password_hashes
from .access import NO_USER, Requirement, Requirements, Test, Verdict
from .access_compat import HostAccess, denied
from .account_files import GroupFile, UserFile

TABLE = Table()

_READS_USER = re.compile(r"%\{REMOTE_USER\}", re.IGNORECASE).search


class BasicUser(SimpleUser):
    """What the application finds as `request.user`."""

    by_rules = True  # the rules know it only in a pass that asked for it

    @property
    def identity(self) -> str:
        return self.username


@dataclass(slots=True, eq=False)
class Login(Part):
    is_basic: bool | None = None
    origin: Origin | None = None  # of AuthType
    needs_require: bool = False
    realm: TextReader | None = None
    users: UserFile | None = None
    groups: GroupFile | None = None
    forbids: bool | None = None  # AuthzSendForbiddenOnFailure

    def under(self, parent: Login) -> Login:
        typed = parent if self.is_basic is None else self
        return Login(
            typed.is_basic,
            typed.origin,
            typed.needs_require,
            either(self.realm, parent.realm),
            either(self.users, parent.users),
            either(self.groups, parent.groups),
            either(self.forbids, parent.forbids),
        )

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        required = layer.get(Requirements)
        if self.is_basic and self.needs_require and (required is None or required.root is None):
            yield Hook(Stage.ADMIT, 30, self._without_require)
        if self.is_basic:
            yield Hook(Stage.INDEXED, 10, _tell_application)  # it may be the index page that asked for the password

    def _without_require(self, request: Pass) -> None:
        by_host = HostAccess.of(request)
        if by_host is None or not by_host.is_enough(request):
            reason = "AuthType applies, but no Require does; add Require valid-user, or Require all granted"
            raise Refusal(500, reason, self.origin)

    def challenge(self, request: Pass, origin: Origin, why: str) -> Outcome:
        assert self.realm is not None
        realm = re.sub(rb'\\.|(["\\])', lambda found: b"\\" + found[1] if found[1] else found[0], self.realm(request))
        request.outcome.challenge(b'Basic realm="%b"' % realm)
        return denied(request, origin, 401, why)


def _tell_application(request: Pass) -> None:
    name: bytes | None = request.kept(USER)
    if name is not None and request.parent is None:
        request.client.change("user", BasicUser(name.decode("utf-8", "replace")))
        request.client.change("auth", AuthCredentials(["authenticated"]))


class _Gate:
    def admit(self, request: Pass, required: Requirement) -> Outcome | None:
        login, origin = Login.of(request), required.origin
        if login is None or not login.is_basic:
            raise Refusal(500, "Require asks for a user, but no AuthType Basic applies", origin)
        if login.realm is None:
            raise Refusal(500, "AuthType Basic needs an AuthName", login.origin)
        given = basic_login(request.client.header(b"authorization"))
        if given is None:
            return login.challenge(request, origin, "no password was sent")
        if login.users is None:
            raise Refusal(500, "AuthType Basic needs an AuthUserFile", login.origin)
        # The name is left out too: people type their password there.
        if not login.users.accepts(request, *given):
            return login.challenge(request, origin, "the user is unknown, or the password wrong")
        request.keep(USER, given[0])
        verdict = required.verdict(request)
        if verdict is not True:
            why = f"the user is {to_text(given[0])}"
            if login.forbids and verdict is not NO_USER:
                return denied(request, origin, 403, why)
            return login.challenge(request, origin, why)
        if request.trace is not None:
            request.trace.note(request, f"the user {to_text(given[0])} is let in", origin)
        _tell_application(request)
        return None

    def admit_again(self, request: Pass) -> None:
        user = request.client.scope.get("user")
        if isinstance(user, BasicUser):
            request.keep(USER, to_bytes(user.username))


_GATE = _Gate()


@TABLE.directive("Require", Place.SECTION, "AuthConfig")
def _require(reader: Reader, draft: Draft, line: Directive) -> None:
    negated, provider, rest = access.split_requirement(line)
    part = draft.part(Requirements)
    if provider in guards.BASIC_PROVIDERS:
        test, part.gate = _user_test(provider, rest, reader.compiler), _GATE
    elif provider.lower() in guards.BASIC_PROVIDERS:
        raise Invalid(f"unknown Require {provider}", f"did you mean {provider.lower()}?")
    else:
        test = access.test_for(provider, rest, reader.compiler)
        if provider == "expr" and _READS_USER(rest):
            test, part.gate = _asking_for_user(test), _GATE
    part.add(Requirement(line.origin, test, draft.methods, negated=negated))


def _user_test(provider: str, rest: str, compiler: Compiler) -> Test:
    listed = compiler.text_expression(rest if provider != "valid-user" else "")

    def test(request: Pass) -> Verdict:
        user: bytes | None = request.kept(USER)
        if user is None or provider == "valid-user":
            return NO_USER if user is None else True
        names = [to_bytes(name) for name in words.split(to_text(listed(request)))]
        if provider == "user":
            return user in names
        login = Login.of(request)
        groups = login.groups.groups_of(request, user) if login and login.groups else []
        return any(name.lower() in groups for name in names)

    return test


def _asking_for_user(holds: Test) -> Test:
    """Without AuthType Basic, the user is whoever a middleware further out has found."""

    def test(request: Pass) -> Verdict:
        login = Login.of(request)
        return holds(request) or (NO_USER if login is not None and login.is_basic else False)

    return test


@TABLE.directive("AuthType", Place.SECTION, "AuthConfig")
def _type(reader: Reader, draft: Draft, line: Directive) -> None:
    kind = line.word("Basic or None")
    if kind.lower() not in ("basic", "none"):
        raise Invalid(f"AuthType {kind} cannot be enforced", f"use Basic, or {guards.AUTHENTICATE_ELSEWHERE}")
    login = draft.part(Login)
    login.is_basic, login.origin, login.needs_require = kind.lower() == "basic", line.origin, reader.has_server


@TABLE.directive("AuthName", Place.SECTION, "AuthConfig")
def _name(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Login).realm = reader.compiler.text_expression(line.word("one name, in quotes if it has spaces"))


def _file(reader: Reader, line: Directive) -> Path:
    path = line.path(line.word("one file name")).absolute()
    if not os.access(path, os.R_OK):
        message = f"{path} cannot be read, so a request that needs it is a 500"
        reader.report.warn(line.origin, message, "create the file, or correct the path", name="cannot-run")
    return path


@TABLE.directive("AuthUserFile", Place.SECTION, "AuthConfig")
def _user_file(reader: Reader, draft: Draft, line: Directive) -> None:
    password_hashes.check_libraries()
    draft.part(Login).users = UserFile(_file(reader, line), line.origin)


@TABLE.directive("AuthGroupFile", Place.SECTION, "AuthConfig")
def _group_file(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Login).groups = GroupFile(_file(reader, line), line.origin)


@TABLE.directive("AuthBasicProvider", Place.SECTION, "AuthConfig")
def _provider(reader: Reader, draft: Draft, line: Directive) -> None:
    for name in line.words(1, None, "the word file"):
        if name != "file":
            fix = f"use file, or {guards.AUTHENTICATE_ELSEWHERE}"
            raise Invalid(f"AuthBasicProvider {name} cannot be enforced", fix)


@TABLE.directive("AuthBasicUseDigestAlgorithm", Place.SECTION, "AuthConfig")
def _digest_algorithm(reader: Reader, draft: Draft, line: Directive) -> None:
    if line.choice("MD5", "Off") == "md5":
        raise Invalid("a file of Digest's hashes cannot be checked", "make a new one with htpasswd -B")


@TABLE.directive("AuthBasicAuthoritative", Place.SECTION, "AuthConfig")
def _authoritative(reader: Reader, draft: Draft, line: Directive) -> None:
    line.switch()  # there is no other module to ask


@TABLE.directive("AuthzSendForbiddenOnFailure", Place.SECTION, "AuthConfig")
def _forbidden_on_failure(reader: Reader, draft: Draft, line: Directive) -> None:
    draft.part(Login).forbids = line.switch()
