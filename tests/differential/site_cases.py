"""Random whole sites: the lines of every module, among rules and sections. Few words, so that they meet."""

import base64
import hashlib

from .apache_cases import some

PAGES = "a.html s.css t.txt x.en.html z.css.gz none index.html err.html dir/index.html dir/home.txt dir/a.html"
PAGES = [*PAGES.split(), "dir/sub/s.css", "b/t.txt", "../other/a.html", "../other/dir/index.html"]
FOLDERS = ["", "dir/", "dir/sub/", "b/"]
ALIASED = "Alias /m @HOME@/other\n<Directory @HOME@/other>\nAllowOverride All\n</Directory>"
WORDS = ["a.html", "s.css", "t.txt", "dir", "dir", "sub", "b", "old", "p", "none", "index.html"]
PATHS = [
    *(f"/{page}" for page in PAGES if page[0] != "."),
    *"/ /dir /dir/ /dir/sub /dir/sub/ /b /b/ /old /old/a.html /old/dir/ /dir/old /b/old.css /a.html/x".split(),
    *"/err.html /dir/old/b/ /m /m/dir /m/dir/ /m/a.html /m/old /dir/a.html/s.css /m/a.html/".split(),
    *"/p/x /p/s.css /p/status/404 /p/status/500 /p/moved".split(),
]
STAND_INS = "/index.html /dir/a.html /t.txt /err.html /dir/home.txt /old /dir /dir/ /b/ /m/a.html".split()
EXTENSIONS = [".html", "css", ".txt", ".gz", ".en", ".CSS"]
TYPES = ["text/html", "text/css", "text/plain", "text/x-own", "application/json"]
NAMES = ["X-A", "X-A", "X-B", "Cache-Control", "Vary"] * 2
NAMES += ["Set-Cookie", "Location", "X-Upstream", "Content-Encoding", "Content-Language"]
USERS = {"ann": "one", "bob": "two"}
ACCOUNTS = {
    "../users": "".join(
        f"{user}:{{SHA}}{base64.b64encode(hashlib.sha1(word.encode()).digest()).decode()}\n"
        for user, word in USERS.items()
    ),
    "../groups": "staff: ann\n",
}


def expression(rng, on_response=False):
    word = rng.choice(WORDS)
    tests = [f"%{{REQUEST_URI}} =~ m#{word}#", "-n %{QUERY_STRING}", "-z reqenv('V')", "req('X-T1') == 'a'"]
    tests += ["-R '192.0.2.0/24'", "-n reqenv('REDIRECT_STATUS')"]
    if on_response:
        tests += ["%{CONTENT_TYPE} =~ m#text/html#", "%{REQUEST_STATUS} -ge 300", "-n resp('X-A')"] * 2
    return rng.choice(tests)


def header_action(rng, name, on_response):
    variables = ["%{V}e", "%{REDIRECT_V}e", "%{REDIRECT_STATUS}e", "expr=%{REQUEST_URI}", "expr=%{REMOTE_ADDR}"]
    variables += ["expr=<%{REMOTE_USER}>", "expr=<%{CONTENT_TYPE}>", "expr=<%{QUERY_STRING}>"]
    value = rng.choice(["a", "b", "c"] if name == "Vary" or rng.random() < 0.6 else variables)
    action = rng.choice(["set", "set", "set", "add", "append", "append", "merge", "setifempty", "unset", "edit"])
    if action == "edit":
        action, value = rng.choice(["edit", "edit*"]), rng.choice(["a z", "^(.) $1$1", "[bc] y$0"])
    conditions = ["env=V", "env=!V", "env=REDIRECT_V", f'"expr={expression(rng, on_response)}"', "early"]
    words = [action, name, value * (action != "unset"), rng.choice(conditions) * (rng.random() < 0.3)]
    return " ".join(filter(None, words))


def headers(rng, place):
    table = rng.choice(["", "", "always ", "always ", "onsuccess "])
    if rng.random() < 0.15:
        return f"Header {table}" + rng.choice(["echo ^X-T", f"set Content-Type {rng.choice(TYPES)}"])
    if rng.random() < 0.25:
        return f"RequestHeader {header_action(rng, rng.choice(['X-T1', 'X-T2']), False)}"
    return f"Header {table}{header_action(rng, rng.choice(NAMES), True)}"


def expires(rng, place):
    lifetime = rng.choice(["A600", '"access plus 1 day 2 hours"', '"now 3 weeks"', "M0"])
    lines = [f"ExpiresDefault {lifetime}", f"ExpiresByType {rng.choice([*TYPES, 'text/*'])} {lifetime}"]
    lines = [*lines * 4, "Header unset Expires", "Header set Expires 0"]
    return rng.choice(["ExpiresActive On\n"] * 3 + ["ExpiresActive Off\n", ""]) + rng.choice(lines)


def mime(rng, place):
    endings = " ".join(some(rng, EXTENSIONS, 2, 1))
    return rng.choice(
        [
            *(f"AddType {rng.choice(TYPES)} {endings}", f"AddCharset KOI8-R {endings}", f"AddEncoding gzip {endings}"),
            *(f"AddLanguage {rng.choice(['en', 'fr'])} {endings}", "DefaultLanguage de"),
            f"Remove{rng.choice(['Type', 'Charset', 'Encoding', 'Language'])} {endings}",
            f"ForceType {rng.choice([*TYPES, 'None'])}",
            f"AddDefaultCharset {rng.choice(['utf-8', 'On', 'Off'])}",
        ]
    )


def folders(rng, place):
    names = some(rng, ["index.html", "home.txt", "s.css", "old", "/a.html", "t.txt"], 2, 1)
    return rng.choice(
        [
            *(f"DirectoryIndex {' '.join(names)}", f"DirectoryIndex {names[0]}", "DirectoryIndex disabled"),
            *(f"DirectorySlash {rng.choice(['On', 'Off'])}", f"DirectoryIndexRedirect {rng.choice(['on', '301'])}"),
            f"AcceptPathInfo {rng.choice(['On', 'On', 'Off'])}",
            f"FallbackResource {rng.choice([*STAND_INS, 'disabled', 'disabled'])}",
        ]
    )


def errors(rng, place):
    page = rng.choice([*STAND_INS, *["/err.html", '"not here"', "default", "http://other.test/e"] * 2])
    return f"ErrorDocument {rng.choice([404, 404, 403, 403, 401, 410, 500, 503])} {page}"


def alias(rng, place):
    word = rng.choice(["old", "b", "dir/sub"])
    lines = [f"Redirect /{word} /dir", f"RedirectMatch 301 ^/{word}/(.*) /$1", f"Redirect gone /{word}"]
    lines += [rng.choice([f"Redirect 403 /{word}", "Redirect /dir/index.html /a.html", "Redirect /err.html /dir"])]
    if place == "server":
        lines += [f"Alias /{word} @HOME@/other", f"Alias /{word}/ @ROOT@/dir/", f"Alias /{word} @ROOT@/s.css"] * 2
        lines += [f"AliasMatch ^/{word}/(.*) @HOME@/other/$1"]
    return rng.choice(lines)


def proxy(rng, place):
    if place != "server":
        return headers(rng, place)
    return rng.choice(
        [
            *["ProxyPass /p/ http://@UPSTREAM@/"] * 3,
            "ProxyPass /p/status !\nProxyPass /p/ http://@UPSTREAM@/",
            "ProxyPass /p/ http://@UPSTREAM@/\nProxyPassReverse /p/ http://@UPSTREAM@/",
            "ProxyPass /p/ http://@UPSTREAM@/\nProxyErrorOverride On",
            "ProxyPass /p/ http://@UPSTREAM@/\nProxyPassReverse /p/ /",
            "ProxyPass /p/ http://@UPSTREAM@/\nProxyPassReverseCookiePath / /p",
            "ProxyPassInterpolateEnv On\nProxyPass /p/ http://@UPSTREAM@/v${V}/ interpolate",
            "ProxyPass /p/ unix:@SOCKET@|http://@DEAD@/",
            "ProxyPass /p/ http://@DEAD@/ retry=0",
            "ProxyPassMatch ^/(p|old)/(.*)$ http://@UPSTREAM@/$2",
            "RewriteEngine On\nRewriteRule ^/p/(.*) http://@UPSTREAM@/$1 [P]",
        ]
    )


def access(rng, place):
    if place == "server":
        return "RemoteIPHeader X-Forwarded-For" + rng.choice(["", "\nRemoteIPInternalProxy 127.0.0.1"])
    if rng.random() < 0.5:
        return f"Require {rng.choice(['all granted', 'all denied', 'env V', 'ip 192.0.2.0/24', 'local'])}"
    login = "AuthType Basic\nAuthName site\nAuthUserFile @HOME@/users\nAuthGroupFile @HOME@/groups\n"
    return f"{login}Require {rng.choice(['valid-user', 'user bob', 'group staff'])}"


def variables(rng, place):
    word = rng.choice(WORDS)
    return rng.choice([f"SetEnvIf Request_URI ({word}) V=$1", "SetEnvIf X-T1 a V=t", "SetEnv V e", "UnsetEnv V"])


def rule(rng, place):
    start, word = "^/" if place == "server" else "^", rng.choice(WORDS)
    pattern = rng.choice([f"{start}{word}$", f"{start}{word}/?(.*)", f"{word}$", r"\.css$", f"{start}$"])
    conditions = ["%{REQUEST_FILENAME} !-f", "%{HTTP:X-T1} a", "%{ENV:REDIRECT_STATUS} ^$", "%{QUERY_STRING} ."]
    conditions += ["%{REQUEST_FILENAME} !-d", f"%{{ENV:REDIRECT_STATUS}} ^{rng.choice('24')}"]
    target = rng.choice(PATHS)
    if target == "/" and place == "server":  # to Apache, that is the top of the disk
        target = "/dir/"
    result = rng.choice(
        [
            *(f"{target} [L]", f"{target} [L,E=V:r]", f"{target} [PT]", f"{target}?k=1 [END]", f"{target} [R=301,L]"),
            *(f"{target} [NS,L]", f"{target} [R,L]", f"{target} [E=V:r]", f"{target} [L,CO=k:v:example.com]"),
            *("- [F]", "- [G]", "- [E=V:r]", "- [T=text/plain]", "- [CO=k:v:example.com]", "- [R=404]"),
        ]
    )
    before = [f"RewriteCond {condition}" for condition in some(rng, conditions, 1)]
    return "\n".join(["RewriteEngine On", *before, f"RewriteRule {pattern} {result}"])


KINDS = [*[headers] * 5, expires, mime, mime, folders, folders, errors, errors, alias, proxy, access, variables]
# For sites that are mostly about which file answers: index pages, fallbacks and error pages, among rules.
PATH_KINDS = [*[rule] * 4, *[folders] * 4, *[errors] * 4, alias, headers, headers, variables]


def lines(rng, place, most, least=0, kinds=KINDS):
    kinds = kinds if place == "section" else [*kinds, rule, rule, rule]
    return [kind(rng, place) for kind in some(rng, kinds, most, least)]


def section(rng, place):
    word = rng.choice(WORDS)
    openings = [f"Files {word}", "Files *.html", r'FilesMatch "\.(css|txt)$"', f'If "{expression(rng)}"']
    if place == "server":
        openings += [
            f"Location /{word}",
            "Location /",
            f'LocationMatch "/{word}$"',
            "Directory @HOME@/other",
            "Proxy *",
        ]
        openings += [f"Directory @ROOT@/{rng.choice(FOLDERS)}"] * 2
    opening = rng.choice(openings)
    inside = ["Require all denied"] if rng.random() < 0.1 else lines(rng, "section", 3, 1)
    return "\n".join([f"<{opening}>", *inside, f"</{opening.split()[0]}>"])


def body(rng, place, most, kinds):
    entries = lines(rng, place, most, kinds=kinds) + [section(rng, place) for _ in range(rng.choice([0, 0, 1, 2]))]
    rng.shuffle(entries)
    return entries


def request(rng):
    given = {}
    if rng.random() < 0.3:
        given["X-T1"] = rng.choice("ab")
    if rng.random() < 0.3:
        given["X-Forwarded-For"] = rng.choice(["192.0.2.7", "198.51.100.1, 192.0.2.7", "10.0.0.1"])
    if rng.random() < 0.4:
        login = rng.choice([*map(":".join, USERS.items()), "ann:wrong"])
        given["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    if rng.random() < 0.2:
        given["X-Reply"] = rng.choice(["Set-Cookie: u=1; Path=/", "Location: /dir", "Cache-Control: b", "Vary: a"])
    given |= rng.choice([{}] * 14 + [{"If-None-Match": "*"}, {"Range": "bytes=1-2"}])
    target = rng.choice(PATHS) + rng.choice(["", "", "", "?q=1"])
    return {"target": target, "method": rng.choice(["GET"] * 9 + ["HEAD"]), "headers": given}


def random_case(rng, requests):
    """Each file is a list of entries, which stay whole when a case is shrunk."""
    kinds = rng.choice([KINDS, KINDS, PATH_KINDS])
    config, places = body(rng, "server", 9 if kinds is KINDS else 4, kinds), FOLDERS
    if rng.random() < 0.5:
        config, places = [ALIASED, *config], [*FOLDERS, "../other/"]
    if rng.random() < 0.2:
        macro = f"<Macro Own $value>\nHeader append X-A $value\n{lines(rng, 'server', 1, 1)[0]}\n</Macro>"
        config.insert(rng.randint(0, len(config)), f"{macro}\nUse Own m")
    if rng.random() < 0.15:
        config.append("\n".join(["<VirtualHost *:*>", *body(rng, "server", 4, kinds), "</VirtualHost>"]))
    texts = {folder + ".htaccess": body(rng, "folder", 5, kinds) for folder in rng.sample(places, rng.randint(0, 3))}
    return {"texts": {"config": config, **texts}, "requests": [request(rng) for _ in range(requests)]}


def laid_out(case):
    """In the form of a recorded case."""
    texts = {name: "\n".join([*entries, ""]) for name, entries in case["texts"].items()}
    config = texts.pop("config")
    return {"config": config, "files": {page: page for page in PAGES} | ACCOUNTS | texts, "requests": case["requests"]}
