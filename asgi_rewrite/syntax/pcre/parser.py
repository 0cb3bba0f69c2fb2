"""The structure of a pattern, read as PCRE2 reads it."""

from __future__ import annotations

import re
from collections.abc import Callable

from ...base.problems import Invalid
from . import charsets, tree
from .scanner import Scanner
from .tree import (
    ANY,
    END,
    START,
    UNBOUNDED,
    Anchor,
    Atomic,
    Backreference,
    Call,
    Capture,
    CharSet,
    Choice,
    Conditional,
    Literal,
    Look,
    Node,
    Reference,
    Repeat,
    Sequence,
)

_PLAIN = re.compile(r"(?:[^\\^$.\[|()?*+{]++|\\[./-])+")
_LAYOUT = re.compile(r"(?:\s+|#[^\n]*)+", re.ASCII)
_COUNTS = re.compile(r"\{([0-9]+)(,?)([0-9]*)\}")
_NAME = r"([A-Za-z_]\w{0,31})"
_NUMBER = r"([+-]?\d{1,5})"
_NAMED_GROUP = re.compile(rf"P?<{_NAME}>|'{_NAME}'", re.ASCII)
_NAMED_BACKREFERENCE = re.compile(rf"<{_NAME}>|'{_NAME}'|\{{{_NAME}\}}", re.ASCII)
_G_BACKREFERENCE = re.compile(rf"{_NUMBER}|\{{{_NUMBER}\}}|\{{{_NAME}\}}", re.ASCII)
_G_CALL = re.compile(rf"<{_NUMBER}>|'{_NUMBER}'|<{_NAME}>|'{_NAME}'", re.ASCII)
_PYTHON_BACKREFERENCE = re.compile(rf"P={_NAME}\)", re.ASCII)
_CALL = re.compile(rf"(?:{_NUMBER}|(?:&|P>){_NAME})\)", re.ASCII)
_TESTED_GROUP = re.compile(rf"(?:{_NUMBER}|<{_NAME}>|'{_NAME}'|{_NAME})\)", re.ASCII)
_DECIMAL = re.compile(r"[1-9][0-9]{0,5}")
_OPTIONS = re.compile(r"(\^?)([imnsxJU]*)(?:-([imnsxJU]*))?([:)])")
_LOOK = re.compile(r"(<?)([=!])")
_NOTHING = re.compile(r"\(\?#[^)]*\)|\\Q(?:\\E|\Z)|\\E")  # a comment, or quoting with nothing in it
_VERB = re.compile(r"\*([A-Za-z][^)]*)\)")
_LEADING_VERB = re.compile(r"\(\*(UTF8?|UCP|NO_JIT|NO_START_OPT|NO_AUTO_POSSESS|LF|LIMIT_\w+=\d+)\)")

_ANCHORS = {"A": Anchor.START, "G": Anchor.START, "z": Anchor.END, "Z": Anchor.END_OR_FINAL_NEWLINE, "K": Anchor.KEEP}
_VERBS = {"F": Anchor.FAIL, "FAIL": Anchor.FAIL, "PRUNE": Anchor.PRUNE, "SKIP": Anchor.SKIP}
_SHORT_COUNTS = {"*": (0, UNBOUNDED), "+": (1, UNBOUNDED), "?": (0, 1)}
_MOST_REPEATS = 65_535


class Parser(Scanner):
    option_letters = _OPTIONS

    def __init__(self, source: str, options: str, utf: bool) -> None:
        super().__init__(source, options, utf)
        self.group_count = 0
        self.names: dict[str, tuple[int, ...]] = {}
        self._references: list[Reference] = []
        self._open: list[tuple[int, str | None]] = []  # the number and name of each group that we are inside
        # An option after (? can make blanks filler too.
        self._has_filler = "x" in options or "(?" in source or "\\Q" in source or "\\E" in source

    def parse(self) -> Node:
        while self.source[:2] == "(*" and (verb := self.scan(_LEADING_VERB)):
            self.unicode_classes |= verb[1] == "UCP"
        node = self._choice()
        if self.take(")"):
            self.fail("a ) closes no group", r"for a plain bracket, write \)")
        for reference in self._references:
            target = reference.target
            reference.numbers = self.names.get(target, ()) if isinstance(target, str) else (target,)
            if not reference.numbers or reference.numbers[0] > self.group_count:
                raise Invalid(f"bad pattern: it refers to group {target}, which it does not have")
        # What fails after a leading .* fails from every later start too, so like PCRE we try only the first.
        if tree.starts_with_anything(node) and not self._references and "(*" not in self.source:
            return Sequence([START, node])
        return node

    def _choice(self, shares_numbers: bool = False) -> Node:
        before, first = self.group_count, self._sequence()
        if self.source[self.at : self.at + 1] != "|":
            return first
        branches = [first]
        while self.take("|"):
            highest = self.group_count
            if shares_numbers:
                self.group_count = before
            branches.append(self._sequence())
            self.group_count = max(highest, self.group_count)
        return Choice(branches, shares_numbers)

    def _sequence(self) -> Node:
        items: list[Node] = []
        source, repeatable = self.source, False
        while True:
            if self._has_filler:
                self._skip_filler()
            char = source[self.at : self.at + 1]
            if char in "|)":  # or the end
                return Sequence(items)
            if char in "*+?{" and (counts := self._counts(char)):
                if not repeatable:
                    self.nothing_to_repeat(items)
                self._repeat_last(items, *counts)
                repeatable = False
            elif (node := self._atom(char)) is None:
                repeatable = False
            else:
                repeatable = type(node) is not Anchor
                items.append(node)

    def nothing_to_repeat(self, items: list[Node]) -> None:
        self.fail("nothing to repeat", "a pattern is a regular expression: for any text, write .*")

    def _counts(self, char: str) -> tuple[int, int] | None:
        if char != "{":
            self.at += 1
            return _SHORT_COUNTS[char]
        found = self.scan(_COUNTS)
        if not found:
            return None
        if any(len(digits) > 9 or int(digits or 0) > _MOST_REPEATS for digits in (found[1], found[3])):
            self.fail(f"a count is above {_MOST_REPEATS}")
        least = int(found[1])
        most = int(found[3]) if found[3] else UNBOUNDED if found[2] else least
        if least > most:
            self.fail("the counts in {...} are out of order")
        return least, most

    def _repeat_last(self, items: list[Node], least: int, most: int) -> None:
        body = items.pop()
        if type(body) is Literal and len(body.text) > 1:
            items.append(Literal(body.text[:-1], body.caseless))
            body = Literal(body.text[-1], body.caseless)
        if self._has_filler:  # which may stand before the + or the ?
            self._skip_filler()
        mark = self.peek()
        self.at += mark in ("+", "?")
        if mark == "+":
            items.append(Atomic(Repeat(body, least, most)))
        else:
            items.append(Repeat(body, least, most, (mark == "?") != self.ungreedy))

    def _skip_filler(self) -> None:
        while True:
            if "x" in self.options:
                self.scan(_LAYOUT)
            if not (self.source.startswith(("(?#", "\\"), self.at) and self.scan(_NOTHING)):
                return

    @property
    def ungreedy(self) -> bool:
        return "U" in self.options

    def _atom(self, char: str) -> Node | None:
        options = self.options
        in_runs = char not in "^$.([" and "x" not in options and not (self.unicode_case and "i" in options)
        if in_runs and (plain := self.scan(_PLAIN)):
            return Literal(plain[0].replace("\\", ""), "i" in options)
        self.at += 1
        if char == "^":
            return Anchor.LINE_START if "m" in options else START
        if char == "$":
            if "m" in options:
                return Anchor.LINE_END
            return END if "D" in options else Anchor.END_OR_FINAL_NEWLINE
        if char == ".":
            return ANY if "s" in options else CharSet(~charsets.NEWLINE)
        if char == "(":
            return self._group()
        if char == "\\":
            return self._escape()
        if char != "[":
            return self._literal(char)
        for spelling, behind in (("[:<:]]", False), ("[:>:]]", True)):
            if self.take(spelling):
                return Sequence([Anchor.BOUNDARY, Look(CharSet(charsets.WORD), behind, negated=False)])
        return CharSet(self.bracketed())

    def _literal(self, text: str) -> Node:
        caseless = "i" in self.options
        if caseless and self.unicode_case and len(text) == 1 and not text.isascii():
            return CharSet(self.fold(charsets.of(text)))
        return Literal(text, caseless)

    def _escape(self) -> Node:
        if number := _DECIMAL.match(self.source, self.at):
            # Longer numbers are octal, unless that many groups came before.
            value = int(number[0])
            if value < 10 or number[0][0] in "89" or value <= self.group_count:
                self.at = number.end()
                return self._backreference(number[0])
        letter = self.next()
        if letter in _ANCHORS:
            return _ANCHORS[letter]
        if letter in ("b", "B"):
            return self.boundary(negated=letter == "B")
        if letter == "Q":
            return self._literal(self.quoted())
        if letter == "N":
            return CharSet(~charsets.NEWLINE)
        if letter == "C" and not self.utf:
            return CharSet(charsets.ANY)
        if letter in ("R", "X"):
            other = CharSet(charsets.VERTICAL if letter == "R" else charsets.ANY)
            return Atomic(Choice([Literal("\r\n", False), other]))
        if letter == "k":
            return self._backreference(_chosen(self.expect(_NAMED_BACKREFERENCE, r"\k lacks a group's name")))
        if letter == "g":
            if call := self.scan(_G_CALL):
                return Call(self._reference(_chosen(call), is_call=True))
            return self._backreference(_chosen(self.expect(_G_BACKREFERENCE, r"\g lacks a group")))
        mask = self.escaped_set(letter)
        return self._literal(self.escaped_character(letter)) if mask is None else CharSet(mask)

    def boundary(self, negated: bool) -> Node:
        if self.unicode_classes and self.utf:
            return Anchor.NO_UNICODE_BOUNDARY if negated else Anchor.UNICODE_BOUNDARY
        return Anchor.NO_BOUNDARY if negated else Anchor.BOUNDARY

    def _backreference(self, target: str) -> Node:
        return Backreference(self._reference(target), "i" in self.options)

    def _reference(self, target: str, is_call: bool = False) -> Reference:
        if target[0] in "+-":
            reference = Reference(self.group_count + int(target) + (target[0] == "-") if int(target) else -1)
        else:
            reference = Reference(int(target) if target.isdigit() else target)
        if isinstance(reference.target, int) and reference.target < (0 if is_call and target == "0" else 1):
            self.fail(f"there is no group {target}")
        if not is_call and any(reference.target in group for group in self._open):
            self.fail("it refers to a group from inside it, which is not supported")
        self._references.append(reference)
        return reference

    def _group(self) -> Node | None:
        mark = self.peek()
        if mark == "*" and (verb := self.scan(_VERB)):
            return _VERBS.get(verb[1]) or self.fail(f"(*{verb[1]}) is not supported")
        if mark != "?":
            return self._enclosed(self._choice) if "n" in self.options else self._capture(None)
        self.at += 1
        if found := self.scan(_LOOK):
            return self._look(found)
        if found := self.scan(_NAMED_GROUP):
            return self._capture(_chosen(found))
        if found := self.scan(_PYTHON_BACKREFERENCE):
            return self._backreference(found[1])
        if found := self.scan(_CALL):
            return Call(self._reference(_chosen(found), is_call=True))
        if self.take("R)"):
            return Call(self._reference("0", is_call=True))
        if self.take(">"):
            return Atomic(self._enclosed(self._choice))
        if self.take("|"):
            return self._enclosed(lambda: self._choice(shares_numbers=True))
        if self.take("("):
            return self._enclosed(self._conditional)
        return self._options(self.expect(self.option_letters, "unknown kind of group after (?"))

    def _options(self, found: re.Match[str]) -> Node | None:
        outer = self.options
        self.options = (outer - set("imnsx" if found[1] else "") | set(found[2])) - set(found[3] or "")
        self.options_changed()
        if found[4] == ")":
            return None
        node = self._enclosed(self._choice)
        self.options = outer
        self.options_changed()
        return node

    def options_changed(self) -> None:
        """For flavours in which letters do more."""

    def _enclosed(self, read: Callable[[], Node]) -> Node:
        options, start = self.options, self.at
        self.descend()
        node = read()
        self.depth -= 1
        if not self.take(")"):
            self.at = start
            self.fail("a ( is never closed", r"for a plain bracket, write \(")
        if self.options is not options:
            self.options = options
            self.options_changed()
        return node

    def _capture(self, name: str | None) -> Node:
        self.group_count += 1
        if name is not None:
            self.names[name] = (*self.names.get(name, ()), self.group_count)
        self._open.append((self.group_count, name))
        body = self._enclosed(self._choice)
        self._open.pop()
        return Capture(body)

    def _look(self, kind: re.Match[str]) -> Look:
        references = len(self._references)
        look = Look(self._enclosed(self._choice), behind=bool(kind[1]), negated=kind[2] == "!")
        if look.behind and references == len(self._references):  # we do not work out the width of a reference
            self.check_look_behind(look.body)
        return look

    def check_look_behind(self, body: Node) -> None:
        for branch in body.branches if isinstance(body, Choice) else [body]:
            least, most = tree.width(branch)
            if least != most:
                self.fail("a look-behind must have a fixed length")

    def _conditional(self) -> Node:
        test: Reference | Look | None
        if self.take("DEFINE)"):
            test = None
        elif self.take("?"):
            test = self._look(self.expect(_LOOK, "a condition must be a group or an assertion"))
        else:
            test = self._reference(_chosen(self.expect(_TESTED_GROUP, "a condition must be a group or an assertion")))
        yes = self._sequence()
        no = self._sequence() if test is not None and self.take("|") else Sequence([])
        if self.peek() == "|":
            self.fail("a conditional group has too many branches")
        return Conditional(test, yes, no)


def _chosen(found: re.Match[str]) -> str:
    """Whichever of the pattern's alternative groups matched."""
    return found[found.lastindex or 0]
