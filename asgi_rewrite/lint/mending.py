"""Lines taken apart as they are written, so that a finding can offer one mended."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..base.problems import Origin
from ..base.urls import to_text
from ..httpd.draft import Place
from ..httpd.loading import Listing
from ..httpd.modules.redirect import Redirect
from ..rules.rule import Rule
from ..rules.traps import templates_of
from ..syntax.pcre import Pattern
from ..syntax.template import Group
from . import spelling

Line = Rule | Redirect

_WORD = re.compile(r""""[^"]*"?|'[^']*'?|(?:[^\s\\]|\\\s?)+""", re.ASCII)
_BARE_BLANK = re.compile(r"(?<!\\)\s", re.ASCII).search
_REFERENCE = re.compile(r"\\.|\$([0-9])")


def words_of(origin: Origin) -> list[str]:
    """The directive and its arguments, without their quotes."""
    return [word[1:].removesuffix(word[0]) if word[0] in "\"'" else word for word in _WORD.findall(origin.text)]


def joined(*words: str) -> str:
    return " ".join(f'"{word}"' if _BARE_BLANK(word) or not word else word for word in words)


def swapped(origin: Origin, old: str, new: str) -> str:
    """The line with another argument. Empty if a macro or a Define had a hand in it."""
    words = words_of(origin)
    if origin.via or old not in words[1:]:
        return ""
    words[words.index(old, 1)] = new
    return joined(*words)


@dataclass(frozen=True)
class Written:
    """A RewriteRule, and new lines to go before it."""

    pattern: str
    target: str
    flags: tuple[str, ...] = ()
    before: tuple[str, ...] = ()

    def __str__(self) -> str:
        flags = [f"[{','.join(self.flags)}]"] * bool(self.flags)
        return "\n".join([*self.before, joined("RewriteRule", self.pattern, self.target, *flags)])

    def flagged(self, *flags: str, without: str = "") -> Written:
        kept = (flag for flag in self.flags if flag.upper() not in without.upper().split())
        return replace(self, flags=tuple(dict.fromkeys([*kept, *flags])))

    def given(self, *condition: str) -> Written:
        return replace(self, before=(*self.before, joined("RewriteCond", *condition)))

    def renumbered(self, names: Mapping[int, str]) -> Written:
        """With other references in place of these $N."""

        def changed(text: str) -> str:
            return _REFERENCE.sub(lambda found: names.get(int(found[1] or -1), found[0]), text)

        return replace(self, target=changed(self.target), flags=tuple(map(changed, self.flags)))

    def without_query(self, dialect: str) -> Written:
        if "?" in self.target or self.target == "-" or "QSA" in map(str.upper, self.flags):
            return self
        return replace(self, target=self.target + "?") if dialect == "helicon" else self.flagged("QSD")


def written(rule: Rule) -> Written | None:
    _, *words = words_of(rule.origin)
    is_plain = rule.origin.text.lower().startswith("rewriterule") and not rule.origin.via and len(words) > 1
    if not is_plain or words[0] != "!" * rule.negated + rule.pattern.source:
        return None
    flags = words[2].strip("[]").split(",") if words[2:] and not words[2].startswith("#") else ()
    return Written(words[0], words[1], tuple(flags))


def takes_a_condition(line: Line) -> bool:
    """Whether one more that matches, and a change to the pattern's groups, leave the rule's references alone."""
    if isinstance(line, Redirect):
        return True
    groups = ((origin, part) for origin, template in templates_of(line) for part in template.parts())
    return not any(isinstance(part, Group) and (part.of_condition or origin != line.origin) for origin, part in groups)


def as_rule(redirect: Redirect, listing: Listing) -> Written | None:
    """The same as a rule, but with a pattern that is still for the whole path."""
    source = redirect.source
    if source is None or not isinstance(redirect.target, bytes) or redirect.origin.via:
        return None
    target = to_text(redirect.target).replace("%", "\\%") or "-"
    flags = (f"R={redirect.status}", "L", *["NE"] * bool(re.search("[%#]", target)))
    engine = ("RewriteEngine On",) * (not listing.rules)
    if isinstance(source, Pattern):
        return Written(source.source, target, flags, engine)
    path = to_text(source)
    rest, reference = ("", "") if "?" in path else ("(.*)" if path.endswith("/") else "(/.*)?", "$1")
    target = target.replace("$", "\\$") + reference * bool(redirect.target)
    return Written(f"^{spelling.literal(path)}{rest}$", target, flags, engine)


def placed(rule: Written, listing: Listing) -> Written | None:
    """With its pattern for the whole path turned into one for the listing's place."""
    if listing.folder is None or not rule.pattern.startswith("^"):
        return rule if listing.folder is None or not rule.pattern.startswith(("/", "\\/")) else None
    rest = spelling.after(rule.pattern[1:], to_text(listing.folder)) if is_a_folder(listing) else None
    return None if rest is None else replace(rule, pattern="^" + rest.removeprefix("?"))


def is_a_folder(listing: Listing) -> bool:
    return listing.place in Place.HTACCESS | Place.DIRECTORY and (listing.folder or b"").startswith(b"/")


def text_of(rule: Written | None) -> str:
    return "" if rule is None else str(rule)
