"""Random sites that mix the modules' lines with rules, since the surprises lie in their order."""

import random

FILES = "index.html a.html s.css sub/index.html sub/home.html bare/t.txt err/e.html ../media/i.png ../media/index.html"
PATHS = "/ /a.html /a.html/x /s.css /sub /sub/ /sub/x /bare /bare/ /x /x/y/ /err/e.html /m /m/ /m/i.png /m/x".split()
_PAGES = "/a.html /index.html /sub/ /sub /sub/home.html /err/e.html /m/i.png /none /bare/".split()
_PATTERNS = r"^/?x$ ^/?$ ^/?sub/?$ index\.html$ ^/?bare/ \.css$ ^/?m/x e\.html$ x$ ^/?a".split()
_FLAGS = "L L L END PT R,L R=301,L F G R=404 NS,L E=V:1 E=V:2,L CO=c:1:example.com,L".split()


def _lines(draw):
    pick = draw.choice
    makers = [
        lambda: f"RewriteRule {pick(_PATTERNS)} {pick([*_PAGES, '-'])} [{pick(_FLAGS)}]".replace("- [R,", "/s.css [R,"),
        lambda: f"RewriteCond %{{REQUEST_FILENAME}} !-{pick('fd')}\nRewriteRule x {pick(_PAGES)} [L]",
        lambda: f"RewriteCond %{{ENV:REDIRECT_STATUS}} ^{pick('24')}\nRewriteRule {pick(_PATTERNS)} /s.css [L]",
        lambda: "DirectoryIndex " + " ".join(draw.sample(["index.html", "home.html", "t.txt", "/a.html", "no"], 2)),
        lambda: pick(["DirectorySlash Off", "DirectoryIndexRedirect On", "DirectoryIndex disabled"]),
        lambda: f"FallbackResource {pick([*_PAGES, 'disabled'])}",
        lambda: (
            f"ErrorDocument {pick([403, 404, 404, 410, 500])} {pick([*_PAGES, 'Text', 'default', 'http://b.test/'])}"
        ),
        lambda: f"Redirect {pick(['gone /x', '/sub/index.html /a.html', '/err /sub', '403 /bare'])}",
        lambda: f"<Files {pick(['index.html', '*.css', 'e.html'])}>\n{pick(_IN_FILES)}\n</Files>",
        lambda: f"Header {pick(['', 'always '])}{pick(['set', 'append'])} X-A {pick(['1', '%{V}e', '%{REDIRECT_V}e'])}",
        lambda: pick(["SetEnv V 3", "SetEnvIf Request_URI html V=4", "AddDefaultCharset utf-8", "ForceType a/b"]),
    ]
    chosen = draw.choices(makers, [5, 1, 1, 2, 1, 1, 4, 1, 1, 2, 1], k=draw.randint(1, 5))
    return "\n".join(["RewriteEngine On", *(make() for make in chosen), ""])


_IN_FILES = ["Require all denied", "Header set X-F 1", "ErrorDocument 403 Closed"]


def site(seed):
    draw = random.Random(seed)
    config = "Options -Indexes\nAlias /m @HOME@/media\n<Directory @HOME@/media>\nAllowOverride All\n</Directory>\n"
    files = {name: name for name in FILES.split()}
    files |= {f"{folder}.htaccess": _lines(draw) for folder in ("", "sub/", "../media/") if draw.random() < 0.6}
    config += _lines(draw) if draw.random() < 0.5 else ""
    return {"id": f"seed {seed}", "config": config, "files": files, "requests": [{"target": path} for path in PATHS]}
