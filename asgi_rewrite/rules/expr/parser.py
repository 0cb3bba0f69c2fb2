"""Expressions, parsed straight into functions of the request."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NoReturn

from ... import limits
from ...base.interrupts import Refusal
from ...base.problems import Invalid, did_you_mean
from ...base.urls import to_bytes
from ...request import variables
from ...request.passes import Pass, Reader
from ...syntax.network import Networks
from ...syntax.pcre import Pattern
from . import library
from .library import Unanswerable

Test = Callable[[Pass], bool]

NO_MATCH = (None,)  # the captures after a pattern with groups has failed

_BLANKS = re.compile(r"\s*", re.ASCII)
_OR = re.compile(r"\|\||or\b", re.ASCII)
_AND = re.compile(r"&&|and\b", re.ASCII)
_NOT = re.compile(r"!|not\b", re.ASCII)
_BOOLEAN = re.compile(r"(?:true|false)\b", re.ASCII)
_UNARY = re.compile(r"-([A-Za-z_])\b", re.ASCII)
_OPERATOR = re.compile(r"[=!]~|[=!<>]=|[=<>]|-?[A-Za-z_]\w+", re.ASCII)
_NUMBER = re.compile(r"-?[0-9]+")
_IDENTIFIER = re.compile(r"[A-Za-z]\w*", re.ASCII)
_GROUP = re.compile(r"\$([0-9])")
_REGEX = re.compile(r"""(?:/([^/]*)/|m([/#$%^,;:_?|!.'"-])(.*?)\2)(i?)""", re.DOTALL)
_OCTAL = re.compile(r"[0-9]+")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f"}


@dataclass(frozen=True, slots=True)
class Reading:
    """How an expression is read."""

    pattern_options: str
    vary: bool = True
    in_htaccess: bool = False
    variables: Mapping[str, Reader] = field(default_factory=dict)  # those that a module knows better


class Expression:
    def __init__(self, source: str, reading: Reading) -> None:
        parser = _Parser(source, reading)
        self._test = parser.alternatives()
        if parser.rest():
            parser.fail("&& or ||")

    def holds(self, request: Pass, on_error: int | None = None, fallback: bool = False) -> bool:
        """Leaves its captures in `request.expression_groups`. An error gives the status `on_error`, or `fallback`."""
        request.expression_groups = ()
        try:
            return self._test(request)
        except Unanswerable as error:
            if on_error is not None:
                raise Refusal(on_error, str(error)) from None
            return fallback


def compile_text(
    source: str, reading: Reading, fallback: bytes | None = None, escape: Callable[[bytes], bytes] | None = None
) -> Reader:
    """A string expression: text with %{...} in it."""
    read = _Parser(source, reading).text("", escape).read

    def expand(request: Pass) -> bytes:
        request.expression_groups = ()
        try:
            return read(request)
        except Unanswerable as error:
            if fallback is None:
                raise Refusal(500, str(error)) from None
            return fallback

    return expand


@dataclass(slots=True)
class _Word:
    read: Reader
    constant: str | None = None


def _constant(text: str) -> _Word:
    return _Word(variables.constant(to_bytes(text)), text)


def _concatenation(words: list[_Word]) -> _Word:
    words = [word for word in words if word.constant != ""]
    if len(words) == 1:
        return words[0]
    if all(word.constant is not None for word in words):
        return _constant("".join(word.constant or "" for word in words))
    readers = [word.read for word in words]
    return _Word(lambda request: b"".join([read(request) for read in readers]))


def _through(escape: Callable[[bytes], bytes] | None, word: _Word) -> _Word:
    return word if escape is None else _Word(lambda request: escape(word.read(request)))


def _group(number: int) -> _Word:
    def read(request: Pass) -> bytes:
        groups = request.expression_groups
        return groups[number] or b"" if number < len(groups) else b""

    return _Word(read)


class _Parser:
    def __init__(self, source: str, reading: Reading) -> None:
        self._source = source
        self._at = 0
        self._reading = reading
        self._depth = 0

    def rest(self) -> str:
        return self._source[self._at :].strip()

    def fail(self, wanted: str, fix: str = "") -> NoReturn:
        found = f"before {self.rest()[:30]}" if self.rest() else "at the end"
        raise Invalid(f"bad expression: expected {wanted} {found}", fix)

    def _scan(self, token: re.Pattern[str], *, after_blanks: bool = True) -> re.Match[str] | None:
        if after_blanks:
            self._scan(_BLANKS, after_blanks=False)
        found = token.match(self._source, self._at)
        if found:
            self._at = found.end()
        return found

    def _take(self, text: str, *, after_blanks: bool = True) -> bool:
        if after_blanks:
            self._scan(_BLANKS)
        found = self._source.startswith(text, self._at)
        self._at += len(text) * found
        return found

    def _expect(self, text: str) -> None:
        if not self._take(text):
            self.fail(text)

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise Invalid(f"bad expression: it is nested more than {limits.NESTING} deep")

    def alternatives(self) -> Test:
        return self._series(lambda: self._series(self._operand, _AND, False), _OR, True)

    def _series(self, read: Callable[[], Test], separator: re.Pattern[str], settled_by: bool) -> Test:
        tests = [read()]
        while self._scan(separator):
            tests.append(read())

        def combined(request: Pass) -> bool:
            for test in tests:
                if test(request) == settled_by:
                    return settled_by
            return not settled_by

        return tests[0] if len(tests) == 1 else combined

    def _operand(self) -> Test:
        self._descend()
        test = self._primary()
        self._depth -= 1
        return test

    def _primary(self) -> Test:
        if self._scan(_NOT):
            inner = self._operand()
            return lambda request: not inner(request)
        if self._take("("):
            test = self.alternatives()
            self._expect(")")
            return test
        if found := self._scan(_BOOLEAN):
            value = found[0] == "true"
            return lambda request: value
        if found := self._scan(_UNARY):
            return self._unary(found[1])
        return self._comparison(self._word().read)

    def _unary(self, letter: str) -> Test:
        if letter == "R":
            return self._in_network(variables.PLAIN["REMOTE_ADDR"])
        if letter not in library.UNARY:
            raise Invalid(f"bad expression: unknown operator -{letter}")
        probe, read = library.UNARY[letter], self._word().read
        return lambda request: probe(request, read(request))

    def _in_network(self, address: Reader) -> Test:
        spelling = self._word().constant
        if spelling is None:
            raise Invalid("bad expression: the network must be a constant")
        networks = Networks([spelling])
        return lambda request: address(request) in networks

    def _comparison(self, left: Reader) -> Test:
        found = self._scan(_OPERATOR) or self.fail("a comparison", "to test for text, write -n before it")
        name = found[0].lower() if found[0].lower().endswith("match") else found[0]
        if name in ("=~", "!~"):
            return self._pattern_match(left, wanted=name == "=~")
        if name in ("in", "-in"):
            members = self._list()
            return lambda request: any(map(left(request).__eq__, (read(request) for read in members)))
        if name == "-ipmatch":
            return self._in_network(left)
        if name not in library.BINARY:
            raise Invalid(f"bad expression: unknown operator {name}", did_you_mean(name, [*library.BINARY, "-ipmatch"]))
        compare, right = library.BINARY[name], self._word().read
        return lambda request: compare(request, left(request), right(request))

    def _pattern_match(self, subject: Reader, wanted: bool) -> Test:
        found = self._scan(_REGEX) or self.fail("a pattern such as /^a/ or m#^/a#")
        source = found[3] if found[1] is None else found[1]
        if source.endswith("\\") and not source.endswith("\\\\"):
            raise Invalid("bad expression: a backslash does not protect the delimiter", "write m#...#")
        pattern = Pattern(source, self._reading.pattern_options + found[4])

        def test(request: Pass) -> bool:
            groups = pattern.search(subject(request), request)
            if pattern.group_count:
                request.expression_groups = groups or NO_MATCH
            return (groups is not None) == wanted

        return test

    def _list(self) -> list[Reader]:
        self._expect("{")
        members = [self._word().read]
        while self._take(","):
            members.append(self._word().read)
        self._expect("}")
        return members

    def _word(self) -> _Word:
        words = [self._simple_word()]
        while self._take("."):
            words.append(self._simple_word())
        return _concatenation(words)

    def _simple_word(self) -> _Word:
        if found := self._scan(_NUMBER):
            return _constant(found[0])
        if found := self._scan(_GROUP):
            return _group(int(found[1]))
        if self._take("%{"):
            return self._variable()
        for quote in "'\"":
            if self._take(quote):
                return self.text(quote)
        start = self._at
        if (found := self._scan(_IDENTIFIER)) and self._take("("):
            self._descend()
            argument = self._word()
            self._expect(")")
            self._depth -= 1
            return self._call(found[0], argument)
        self._at = start
        self.fail("a value", f"text needs quotes: '{found[0]}'" if found else "")

    def _call(self, name: str, argument: _Word) -> _Word:
        if name.lower() in ("ssl", "asgi") and argument.constant is not None:
            return _Word(variables.resolve(f"{name}:{argument.constant}").read)
        function = library.FUNCTIONS.get(name.lower())
        if function is None:
            raise Invalid(f"bad expression: unknown function {name}", did_you_mean(name, library.FUNCTIONS))
        if self._reading.in_htaccess and name.lower() in library.READ_FILES:
            raise Invalid(f"{name}() is not allowed in a .htaccess file", "put the line in the server's rules")
        if function is library.header_with_vary and not self._reading.vary:
            function = library.FUNCTIONS["req_novary"]
        call, read = function, argument.read
        return _Word(lambda request: call(request, read(request)))

    def _variable(self) -> _Word:
        name = (self._scan(_IDENTIFIER, after_blanks=False) or self.fail("a variable's name"))[0]
        if self._take(":", after_blanks=False):
            self._descend()
            argument = self.text("}")
            self._depth -= 1
            return self._call(name, argument)
        if not self._take("}", after_blanks=False):
            self.fail("}")
        if name.upper() in variables.NAMED_HEADERS:
            return self._call("req", _constant(variables.NAMED_HEADERS[name.upper()]))
        if name.upper().startswith("SSL_"):
            return self._call("ssl", _constant(name))
        if name.upper() not in library.VARIABLES:
            known = [*library.VARIABLES, *variables.NAMED_HEADERS]
            raise Invalid(f"bad expression: unknown variable {name}", did_you_mean(name, known))
        return _Word(self._reading.variables.get(name.upper()) or library.VARIABLES[name.upper()])

    def text(self, end: str, escape: Callable[[bytes], bytes] | None = None) -> _Word:
        """Up to the closing `end`, or with none, to the end of the source."""
        words: list[_Word] = []
        plain: list[str] = []
        while (char := self._source[self._at : self._at + 1]) != end:
            if not char:
                self.fail(f"a closing {end}")
            if self._take("%{", after_blanks=False):
                words += [_constant("".join(plain)), _through(escape, self._variable())]
                plain = []
            elif found := self._scan(_GROUP, after_blanks=False):
                words += [_constant("".join(plain)), _group(int(found[1]))]
                plain = []
            else:
                self._at += 1
                plain.append(self._escaped() if char == "\\" else char)
        self._at += len(end)
        return _concatenation([*words, _constant("".join(plain))])

    def _escaped(self) -> str:
        if digits := self._scan(_OCTAL, after_blanks=False):
            if len(digits[0]) > 3 or set(digits[0]) & set("89") or int(digits[0], 8) > 255:
                raise Invalid(rf"bad expression: \{digits[0]} is not an octal byte")
            return bytes([int(digits[0], 8)]).decode("ascii", "surrogateescape")
        char = self._source[self._at : self._at + 1]
        self._at += len(char)
        return _ESCAPES.get(char, char)
