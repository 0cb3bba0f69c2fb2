"""What a header cell says of its column. Other headers do as well, unless the columns are in doubt."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal

Role = Literal["old", "new", "status"]

# In lower case, and without the accents of Latin letters.
_NAMES: dict[Role, str] = {
    "old": "old source src origin original legacy previous former current existing before request"
    " alt alte alter altes quelle ancien ancienne origine antiguo antigua viejo vieja origen antigo antiga origem"
    " vecchio vecchia oud oude bron gammal gamla gammel vanha stary stara stare regi eski"
    " старый старая старое источник откуда",
    "new": "new target destination dest after location"
    " neu neue neuer neues ziel nouveau nouvel nouvelle cible nuevo nueva destino novo nova"
    " nuovo nuova destinazione nieuw nieuwe doel ny nya uusi nowy nowa nowe novy uj yeni"
    " новый новая новое цель куда",
    "status": "status code statuscode statut estado codigo stato codice kod статус код",
}
# These are also parts of other phrases, as in "URL to redirect".
_PREPOSITIONS: dict[Role, str] = {
    "old": "from von de desde da van fra fran",
    "new": "to nach vers hacia para naar til till",
}
# These scripts put no blanks between words.
_SIGNS: dict[Role, str] = {
    "old": "旧|舊|元|原|이전|기존",
    "new": "新|先|目标|目標|새|신규",
    "status": "状态|狀態|ステータス|상태",
}

_WORD = re.compile(r"[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LATIN_ACCENT = re.compile("(?<=[a-z])[\u0300-\u036f]+")


def role_of(heading: str) -> Role | None:
    plain = _LATIN_ACCENT.sub("", unicodedata.normalize("NFD", _HUMP.sub(" ", heading[:100]).lower()))
    words = {word.removesuffix("url") for word in _WORD.findall(unicodedata.normalize("NFC", plain))}
    roles = [role for role, names in _NAMES.items() if words & set(names.split()) or re.search(_SIGNS[role], heading)]
    roles = roles or [role for role, names in _PREPOSITIONS.items() if words & set(names.split())]
    return roles[0] if len(roles) == 1 else None
