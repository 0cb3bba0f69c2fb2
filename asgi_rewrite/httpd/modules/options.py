"""Options, and the classes of AllowOverride. They count as soon as any module is on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from stat import S_ISLNK

from ...base.interrupts import Refusal
from ...base.problems import Invalid, Origin, did_you_mean
from ...base.urls import to_text
from ...config.omissions import report_left_out
from ...config.tree import Directive
from ...request.passes import Pass
from ..draft import Draft, Place
from ..layer import Hook, Layer, Part, Stage
from ..overrides import ALL_OPTIONS, CLASSES, EVERYTHING, NOTHING, OPTIONS, Overrides
from ..reader import Reader, Table
from .rewrite import Rewriting

TABLE = Table()

_FOLLOW, _SAME_OWNER = "FollowSymLinks", "SymLinksIfOwnerMatch"
_BY_WORD = {name.lower(): frozenset([name]) for name in OPTIONS} | {"all": ALL_OPTIONS, "none": frozenset[str]()}
_BY_WORD |= {"runscripts": frozenset(["MultiViews", "ExecCGI"]), "includes": frozenset(["Includes", "IncludesNOEXEC"])}
_CLASS_BY_WORD = {name.lower(): name for name in CLASSES}


@dataclass(slots=True)
class Links(Part):
    """The two options about symbolic links. The others ask for things that we leave out."""

    said: dict[str, bool] = field(default_factory=dict)
    origin: Origin | None = None
    limited_above: bool = False

    @property
    def follows(self) -> bool:
        return self.said.get(_FOLLOW, True)

    @property
    def needs_same_owner(self) -> bool:
        return self.said.get(_SAME_OWNER, False)

    @property
    def is_limited(self) -> bool:
        """Here, or in a folder on the way here."""
        return self.limited_above or self.needs_same_owner or not self.follows

    def under(self, parent: Links) -> Links:
        return Links(parent.said | self.said, self.origin or parent.origin, self.limited_above or parent.is_limited)

    def hooks(self, layer: Layer) -> Iterable[Hook]:
        if self.is_limited:
            yield Hook(Stage.ADMIT, 0, _check_links)
        rewriting = layer.get(Rewriting)
        if rewriting and rewriting.engine and rewriting.folder and not (self.follows or self.needs_same_owner):
            yield Hook(Stage.FIX_UP, 19, self._refuse_rules)

    def _refuse_rules(self, request: Pass) -> None:
        rewriting = Rewriting.of(request)
        if rewriting and not request.ended and request.filename + b"/" != rewriting.folder:
            raise Refusal(403, f"as in Apache, the rules of a folder need Options +{_FOLLOW}", self.origin)


def _check_links(request: Pass) -> None:
    """Each link on the way is judged by the folder that holds it."""
    name, folder, disk = request.filename, request.deepest, request.settings.disk
    if folder is None or request.proxied:
        return
    if name in (folder.path, folder.prefix):
        name, folder = folder.path, folder.parent
    while folder is not None:
        links: Links = folder.on_defaults.get(Links) or Links()
        if (links.needs_same_owner or not links.follows) and (link := disk.link_stat(name)) and S_ISLNK(link.st_mode):
            target = disk.stat(name) if links.needs_same_owner else None
            if target is None or target.st_uid != link.st_uid:
                raise Refusal(403, f"Options does not allow the link {to_text(name)}", links.origin)
        name, folder = folder.path, folder.parent


def _named(word: str) -> frozenset[str]:
    if word.lower() not in _BY_WORD:
        raise Invalid(f"unknown option {word}", did_you_mean(word, [*sorted(OPTIONS), "All", "None"]))
    return _BY_WORD[word.lower()]


@TABLE.directive("Options", override="Options")
def _options(reader: Reader, draft: Draft, line: Directive) -> None:
    given, said = line.words(0, None, "options"), dict[str, bool]()
    for at, word in enumerate(given):
        sign, name = (word[0], word[1:]) if word.startswith(("+", "-")) else ("", word)
        named = _named(name)
        if name.lower() in ("all", "none") and (at or sign):
            raise Invalid(f"{name} must be the first option, with no + or -")
        before = given[at - 1].lower()
        if at and bool(sign) != before.startswith(("+", "-")) and not (sign and before in ("all", "none")):
            raise Invalid("either every option starts with + or -, or none does")
        if reader.allowed and not named <= reader.allowed.options:
            raise Invalid(f"AllowOverride does not allow the option {name} here", f"add Options={name} to it")
        if not (at or sign):
            said = {_FOLLOW: False, _SAME_OWNER: False}
        said |= dict.fromkeys(named & {_FOLLOW, _SAME_OWNER}, sign != "-")
    if said:
        links = draft.part(Links)
        links.said, links.origin = links.said | said, line.origin
    report_left_out(line, reader.report)


@TABLE.directive("AllowOverride", Place.ANYWHERE & ~Place.HTACCESS)
def _allow_override(reader: Reader, draft: Draft, line: Directive) -> None:
    kinds = NOTHING
    for word in line.words(1, None, "None, All or kinds of directive"):
        name, has_value, value = word.lower().partition("=")
        if name in ("all", "none"):
            kinds = (EVERYTHING if name == "all" else NOTHING)._replace(lenient=kinds.lenient and name == "all")
        elif name == "nonfatal":
            if not has_value:
                raise Invalid("Nonfatal takes =Override, =Unknown or =All")
            kinds = kinds._replace(lenient=kinds.lenient or value in ("override", "all"))
        elif name in _CLASS_BY_WORD:
            kinds = kinds._replace(classes=kinds.classes | {_CLASS_BY_WORD[name]})
            if name == "options":
                named = map(_named, word.partition("=")[2].split(",") if value else ["All"])
                kinds = kinds._replace(options=frozenset[str]().union(*named))
        else:
            raise Invalid(f"unknown kind of directive {word}", did_you_mean(word, [*sorted(CLASSES), "All", "None"]))
    draft.part(Overrides).kinds = kinds


@TABLE.directive("AllowOverrideList", Place.ANYWHERE & ~Place.HTACCESS)
def _allow_override_list(reader: Reader, draft: Draft, line: Directive) -> None:
    names = frozenset(word.lower() for word in line.words(1, None, "None, or directives"))
    if "none" in names and len(names) > 1:
        raise Invalid("None cannot stand beside directives")
    draft.part(Overrides).listed = names - {"none"}
