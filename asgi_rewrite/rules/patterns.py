"""The code that tries a pattern on a subject: a string operation where that will do, else the library's matcher."""

from __future__ import annotations

from ..base.problems import Origin
from ..base.urls import to_text
from ..request.passes import Pass
from ..request.recorder import Kind, Places
from ..syntax.pcre import Pattern
from ..syntax.pcre.literals import SEARCHABLE
from ..syntax.pcre.plain import Plain
from .code import Code
from .search import search_for

_MANY_TEXTS = 6  # from here on, searching for them all at once is quicker than the pattern
_FEW_TEXTS = 8  # so many may be looked for one by one, to spare a pattern that needs a time limit
_TELLING_LENGTH = 3


def pattern_test(code: Code, pattern: Pattern, subject: str, *, into: str = "", sifted: bool = False) -> str:
    """An expression that is true if the pattern matches. With `into`, it leaves the match under that name."""
    plain = pattern.plain
    if plain is not None and plain.settles and not into:
        return _plain_test(code, plain, subject)
    if plain is not None and plain.sliced:
        ways = []
        for text in plain.texts:
            rest = f"{subject}[{code.bind(len(text))}:]" if text else subject
            ways.append(f"{_plain_test(code, plain, subject, (text,))} and ({into} := ({subject}, {rest}))")
        return f"({' or '.join(ways)})"
    pattern.prepare()
    test = f"{code.bind(pattern.search, 'search')}({subject}, r)"
    if pattern.cheap_length >= 0:
        quick = f"{code.bind(pattern.quick, 'match')}({subject})"
        if plain is None and pattern.scans and not sifted:
            quick = _sieve(code, pattern, subject) + quick
        test = f"({quick} if len({subject}) <= {code.bind(pattern.cheap_length)} else {test})"
    elif plain is None and not sifted:
        test = f"({_sieve(code, pattern, subject, any_length=True)}{test})"
    if into:
        test = f"({into} := {test})"
    if pattern.prefix and not (plain and plain.kind in ("starts", "equals") and not plain.caseless):
        test = f"{subject}.startswith({code.bind(pattern.prefix)}) and {test}"
    return test if plain is None or plain.kind == "always" else f"{_plain_test(code, plain, subject)} and {test}"


def _plain_test(code: Code, plain: Plain, subject: str, only: tuple[bytes] | None = None) -> str:
    if plain.kind in ("always", "nonempty"):
        return "True" if plain.kind == "always" else subject
    subject += ".lower()" * plain.caseless
    listed = only or plain.texts
    one = len(listed) == 1
    texts = code.bind(listed[0] if one else frozenset(listed) if plain.kind == "equals" else listed)
    if plain.kind == "equals":
        return f"{subject} == {texts}" if one else f"{subject} in {texts}"
    if plain.kind == "holds":
        return f"{subject}.find({texts}) >= 0"
    return f"{subject}.startswith({texts})" if plain.kind == "starts" else f"{subject}.endswith({texts})"


def _sieve(code: Code, pattern: Pattern, subject: str, *, any_length: bool = False) -> str:
    """Looks first for text that every match holds."""
    need = max(pattern.needs, key=lambda texts: min(map(len, texts)), default=None)
    if need is None or min(map(len, need)) < _TELLING_LENGTH:
        return ""
    text = f"{code.bind(SEARCHABLE)} % {subject}.lower()"
    if len(need) <= (_FEW_TEXTS if any_length else 1):
        held = code.local()
        finds = [
            f"{held if number else f'({held} := {text})'}.find({code.bind(own)}) >= 0"
            for number, own in enumerate(need)
        ]
        return f"({' or '.join(finds)}) and "
    if len(need) < _MANY_TEXTS or any_length:  # on a long subject, that search needs an eye on the clock
        return ""
    return f"{code.bind(search_for(sorted(need)), 'sieve')}({text}) and "


def open_test(code: Code, test: str, kind: Kind, subject: str = "None", pattern: Pattern | None = None) -> None:
    """Opens an `if`. A traced function also records the outcome, with the captures of `pattern`."""
    if code.traced:
        line = f"{code.bind(kind)}, {code.bind(code.origin, 'line')}"
        test = f"{code.bind(_tried, 'tried')}(r, {line}, {subject}, {test}, {code.bind(pattern)})"
    code.open(f"if {test}")


def _tried(
    request: Pass, kind: Kind, origin: Origin, subject: bytes | None, outcome: object, pattern: Pattern | None
) -> bool:
    assert request.trace is not None
    groups, spans = None, Places()
    if outcome and pattern is not None and subject is not None:
        groups, found = pattern.search(subject, request), pattern.locate(subject, request)
        spans = tuple(_in_characters(found.string, *found.span(n)) for n in range(len(groups or ())))
    elif outcome and subject is None:
        groups = request.expression_groups
    request.trace.tried(request, kind, origin, subject, bool(outcome), groups, spans)
    return bool(outcome)


def _in_characters(text: bytes | str, start: int, end: int) -> tuple[int, int] | None:
    if start < 0:
        return None
    return (start, end) if isinstance(text, str) else (len(to_text(text[:start])), len(to_text(text[:end])))
