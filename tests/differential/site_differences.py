"""Recognises the disagreements between whole responses that docs/differences.md lists."""

import re

from whole_site.whole import agrees


def _with(answer, **headers):
    """None takes a header away."""
    changed = answer.get("headers", {}) | {name.replace("_", "-"): value for name, value in headers.items()}
    return answer | {"headers": {name: value for name, value in changed.items() if value is not None}}


def listed(text, target, want, got, log):
    """`text` is the site's lines, and `log` Apache's. Each sign undoes one difference, and the rest must then agree."""
    theirs, ours = want.get("headers", {}), got.get("headers", {})
    cut = got | {"status": 206, "body": got["body"][1:3]}
    if got["status"] == 200 and "x-upstream" in ours and agrees(cut, _with(want, content_range=None)):
        return "a Range is for the upstream to serve"
    if theirs.get("allow") == "TRACE" and agrees(got, _with(want, allow=None)):
        return "no Allow under ProxyErrorOverride"
    types = theirs.get("content-type", "").split(", ")
    if want["status"] == 304 and agrees(got, _with(want, content_type=types[-1])):
        return "a 304 has one Content-Type at most"
    nameless = {name: re.sub("<(ann|bob)>", "<>", value) for name, value in theirs.items()}
    if want["status"] == 401 and agrees(got, _with(want, **nameless)):
        return "a wrong password names no user"
    has_stand_in = re.search(r"FallbackResource /|DirectoryIndex (\S+ [\w/]|.*DirectoryIndex)", text)
    if want["status"] == 401 and has_stand_in and agrees(_with(got, www_authenticate=None), want):
        return "an index or fallback page asks for its login"
    is_early = re.search(r"Header[a-z ]* Location \S+ early", text) and 300 <= want["status"] < 400
    if is_early and has_stand_in and agrees(_with(got, location=None), _with(want, location=None)):
        return "a fallback page's redirect is always sent"
    has_longer_url = "AcceptPathInfo On" in text and ".html/" in target
    if has_longer_url and want["status"] in (200, 206, 304) and got["status"] in (401, 403, 410):
        return "what refuses a file refuses it with path info"
    has_no_page = want["status"] in (401, 403) and got["body"][:4] in ("", f"{want['status']} ")
    is_index = "body" in want and want["body"] in ("", "dir/index.html") and got["status"] == want["status"]
    if has_no_page and is_index and f"ErrorDocument {want['status']} /dir/'" in text:
        return "a locked index page is no error page"
    is_aliased = re.search(r"Alias(Match)? \S+ @HOME@", text) and "<Directory @HOME@" not in text
    is_shown = want["status"] == got["status"] and "body" not in want and f"ErrorDocument {want['status']} /" in text
    has_idle_section = (is_aliased and "<Location" in text) or ".htaccess': []" in text
    if has_idle_section and is_shown and want["status"] in (401, 403):
        return "htaccess=True is no section"
    may_stand_in = has_stand_in or target.partition("?")[0].endswith("/")
    if may_stand_in and re.search(r'RequestHeader [^"]*"expr=req', text) and agrees(got, _with(want, vary=None)):
        return "RequestHeader runs before mod_dir"
    if re.search(r"edit\*? Vary", text) and "req(" in text and agrees(got, _with(want, vary=ours.get("vary"))):
        return "a name is in Vary once"
    is_garbled = want["status"] == 500 and "AH02430: Response header 'Location' value of" in log
    is_garbled |= want["status"] == 301 and not theirs.get("location", "").startswith(("http", "/"))
    if is_garbled and "FallbackResource /" in text and 300 <= got["status"] < 400:
        return "a fallback page's redirect is always sent"
    traces = dict.fromkeys(["x-t1", "x-t2", *["www-authenticate"] * (want["status"] != 401)])
    if "CO=k" in text and theirs.get("set-cookie", "").startswith("k=v") and "set-cookie" not in ours:
        traces["set-cookie"] = None
    is_stock = "body" not in want or want["body"].startswith(f"{want['status']} ")
    has_failed = is_stock and re.search(rf"ErrorDocument {want['status']} /", text)
    if has_failed and agrees(_with(got, **traces), _with(want, **traces)):
        return "an error document that fails leaves no trace"
    return None
