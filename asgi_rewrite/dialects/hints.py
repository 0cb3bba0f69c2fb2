"""Which other dialect a line that failed to load looks like."""

from __future__ import annotations

import re

_ARGUMENTS = r"Rewrite(?:Rule|Cond)\s+\S+\s+\S+\s+"


def _flag(names: str) -> str:
    return rf"{_ARGUMENTS}\[(?:[^\]]*,)?(?:{names})[,=\]]"


_SIGNS = {
    "helicon": (
        r"(?i:Rewrite(?:Header|Proxy|Compatibility2)\b|RepeatLimit\b|Registration(?:Name|Code)|<Helicon)"
        r"|(?i:RewriteBase\s*$|RewriteMap\s.*\[NC\]$|RewriteLog\s+\"?[a-z]:\\)"
        f"|(?i:{_flag('CU|CL|LP|loop|O|U')})"
    ),
    "tomcat": (
        r"RewriteMap\s+\S+\s+(?:prg:)?(?:\w+\.)+[A-Z]\w*(?:\s|$)"
        r"|Rewrite(?:Rule|Cond)\s.*\\p\{(?:Alpha|Digit|Alnum|Punct|Upper|Lower|Space|XDigit|Is\w+|java\w+)\}"
        rf"|{_flag('VS|valveSkip|host')}|{_ARGUMENTS}(?:(?:NC|NE|OR|QSA|QSD|L|R|R=\d+|F|G),?)+$"
    ),
    "apache": (
        r"(?i:Rewrite(?:Engine|Base|Options|Log|Lock)|Redirect|SetEnv|Require\s|Options\s|Include|Define\s|Server[NA]"
        r"|</?(?:If|Virtual|Directory|Location|Files)|RewriteMap\s+\S+\s+\"?(?:dbm|dbd|fastdbd|prg:/))"
        rf"|{_flag('P|PT|END|DPI|QSL|NS|NV|BNP|BCTLS|BNE|proxy|passthrough|UnsafeAllow3F')}|.*%\{{LA-[UF]:"
    ),
}
_PRODUCTS = {"helicon": "ISAPI_Rewrite", "tomcat": "Tomcat", "apache": "Apache httpd"}
_VERSION_2 = re.compile(r"\[ISAPI_Rewrite\]|RewriteCond\s+[\w-]+:\s", re.IGNORECASE).match


def suggest(dialect: str, line: str) -> str:
    line = line[:2000]
    if _VERSION_2(line):
        return "this is ISAPI_Rewrite 2, which no dialect reads: convert it with Helicon's version 3 first"
    for other, signs in _SIGNS.items():
        # Helicon reads Apache's directives too, so under it only a flag points to Apache.
        if (dialect, other) == ("helicon", "apache"):
            signs = _flag("END|DPI|QSD|QSL|B|BNP|BCTLS|BNE|UnsafeAllow3F")
        if other != dialect and re.match(signs, line):
            return f'if this file is from {_PRODUCTS[other]}, use dialect="{other}"'
    return ""
