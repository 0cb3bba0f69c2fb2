"""Random Apache configurations and requests. The vocabulary is small, so that rules often match."""

from .patterns import random_pattern, random_subject

WORDS = ["a", "b", "c", "dir", "sub", "x.txt", "app.py", "A", "old", "new"]
ODD = "%20 %25 %2F %3F %23 %26 %2B + %C3%A9 %FF %2541 %252e ; = : @ ~ . .. %2e %5C %0A %09 %22 %7B , %2520".split()
FILES = {"x.txt": "text", "app.py": "", "dir/x.txt": "text", "dir/sub/": "", "a/b/": ""}
FOLDERS = ["", "dir/", "dir/sub/", "a/", "a/b/"]
MAP = "a b\nb /dir/c\nold http://other.test/m\nc q?k=1\nx.txt a%20b\ndir new\n"
ENV = ["V", "W", "REDIRECT_V", "REDIRECT_W", "REDIRECT_STATUS", "REDIRECT_REDIRECT_V", "SCRIPT_URL", "SCRIPT_URI"]

VARIABLES = (
    "%{REQUEST_URI} %{QUERY_STRING} %{HTTP_HOST} %{REQUEST_METHOD} %{HTTP:X-V} %{ENV:V} %{ENV:REDIRECT_STATUS}"
    " %{PATH_INFO} %{SERVER_NAME} %{HTTP_USER_AGENT} %{ENV:W} %{SERVER_PORT} %{IS_SUBREQ} %{HTTPS}"
).split()
FLAGS = (
    "L L L L END R R=301 R=307 NC NE QSA QSD QSL B B BNP BCTLS B=&/ BNE=/ C S=1 S=2 N=5 PT DPI F G R=404 NS"
    " E=V:$1 E=W:%1 E=V:1 E=!V T=text/$1 T=text/plain CO=k:$1:example.com CO=j:v:example.com:5:/p UnsafeAllow3F"
).split()


def some(rng, choices, most, least=0):
    return [rng.choice(choices) for _ in range(rng.randint(least, most))]


def pattern(rng, in_folder):
    word, other = rng.choice(WORDS), rng.choice(WORDS)
    start = rng.choice(["^", "^", "^", "^/?", ""]) if in_folder else rng.choice(["^/", "^/", "^/", "^/?", "/", ""])
    body = rng.choice(
        [
            *(word + end for end in ("$", "", "/(.*)", "/(.*)$", "(.*)", "/?$", "(/.*)?$", "/([^/]+)/?(.*)")),
            *("(.*)", "(.*)$", "(.+)", "([^/]+)/(.*)", "(.*)/$", "$", r"(.*)\.txt$", r"(\w+)$"),
            *(f"({word}|{other})(.*)", f"(.*)/{word}$", f"{word}/{other}(.*)", f"(?!{word})(.+)"),
        ]
    )
    return "!" * (rng.random() < 0.06) + (start + body)


def substitution(rng):
    if rng.random() < 0.15:
        return "-"
    pieces = [*WORDS, *["$1"] * 8, "$2", "$0", "%1", "%2", "/", "/", "/", "-", "${m:$1}", "${m:$1|$2}", "${up:$1}"]
    pieces += ["${esc:$1}", "${un:$1}", r"\%20", "#f", "é", "&", "..", ".", rng.choice(VARIABLES)]
    start = rng.choice(["/"] * 9 + [""] * 4 + ["http://example.com/", "http://other.test/", "https://example.com/"])
    start = rng.choice(["%{DOCUMENT_ROOT}/", "mailto:", "ftp://other.test/", *[start] * 60])
    query = rng.choice(["", "", "", "", "?", "?k=$1", "?$1", "?k=1&j=%1", "?%{QUERY_STRING}&n", "?k=${esc:$1}&"])
    return start + "".join(some(rng, pieces, 3, 1)) + query


def expression(rng, depth=0):
    value = rng.choice(
        [
            *("%{REQUEST_URI}", "%{QUERY_STRING}", "%{HTTP_HOST}", "%{REQUEST_METHOD}", "req('X-V')", "reqenv('V')"),
            *("tolower(%{REQUEST_URI})", "unescape(%{QUERY_STRING})", "escape(%{REQUEST_URI})", "%{PATH_INFO}", "$1"),
        ]
    )
    word = rng.choice(WORDS)
    if depth < 2 and rng.random() < 0.3:
        return f"({expression(rng, depth + 1)} {rng.choice(['&&', '||', '&& !'])} {expression(rng, depth + 1)})"
    return rng.choice(
        [
            *(f"{value} == '/{word}'", f"{value} != '{word}'", f"{value} =~ /({word})/", f"{value} !~ m#^/(\\w)#i"),
            *(f"-n {value}", f"-z {value}", f"{value} -strmatch '*{word}*'", f"{value} in {{'GET', '{word}', '/a'}}"),
            *(f"{value} -gt 1", f"{value} < 'b'", "-f %{REQUEST_FILENAME}", f"{value} -fnmatch '/*'", f"-T {value}"),
        ]
    )


def condition(rng):
    negation = "!" * (rng.random() < 0.3)
    flags = ",".join(dict.fromkeys(some(rng, ["NC", "OR", "OR", "NV"], 2) if rng.random() < 0.4 else []))
    kind, word = rng.random(), rng.choice(WORDS)
    if kind < 0.2:
        name = rng.choice(["%{REQUEST_FILENAME}", "%{DOCUMENT_ROOT}/$1", "%{DOCUMENT_ROOT}%{REQUEST_URI}"])
        test = f"{name} {negation}{rng.choice(['-f', '-f', '-d', '-s', '-F'])}"
    elif kind < 0.3:
        test = f'expr "{expression(rng)}"'
    elif kind < 0.33:
        test = f"{rng.choice(['/$1', '$1', '/' + word])} {negation}-U"
    else:
        subject = rng.choice([*VARIABLES, *VARIABLES, "$1", "$1", "%1", "%{THE_REQUEST}", "${m:$1}", "$1-%{ENV:V}"])
        tests = [word, "(.+)", "^$", f"={word}", '=""', f"({word})", r"(\w+)=(\w*)", "<b", ">=dir", "-gt1", "^(.)(.*)"]
        test = f"{subject} {negation}{rng.choice([*tests, '=example.com', '^other', '=GET', '^/' + word])}"
    return f"RewriteCond {test}" + f" [{flags}]" * bool(flags)


def rule(rng, in_folder):
    flags, target = list(dict.fromkeys(some(rng, FLAGS, 3))), substitution(rng)
    if rng.random() < 0.05:
        flags, target = [*flags, "P"], "http://up.test/" + rng.choice(["$1", "x?k=$1", "x/$1?", "%1"])
    conditions = [condition(rng) for _ in range(rng.choice([0, 0, 0, 1, 1, 2, 5]))]
    return [*conditions, f"RewriteRule {pattern(rng, in_folder)} {target}" + f" [{','.join(flags)}]" * bool(flags)]


def neighbour(rng, in_section):
    word, other = rng.choice(WORDS), rng.choice(WORDS)
    lines = [
        f"Redirect /{word} /{other}",
        f"Redirect 301 /{word}/ http://other.test/{other}/",
        f"Redirect gone /{word}/{other}",
        f"RedirectMatch 303 {pattern(rng, False).lstrip('!') or '^'} /{other}/$1{rng.choice(['', '?k=$1', '#f'])}",
        f"SetEnvIf Request_URI ({word}.*) V=$1",
        f"SetEnvIfNoCase X-V ^{word} W !V",
        f'SetEnvIfExpr "{expression(rng)}" W=$1-',
        f"SetEnv {rng.choice('VW')} {word}",
        f"UnsetEnv {rng.choice('VW')}",
    ]
    if in_section:
        lines += [
            *("Require all granted", "Require env V", "Require method GET", f"Require expr {expression(rng)}"),
            *("Order allow,deny\nAllow from env=W", "Deny from env=!V", "Allow from 127.0", "Satisfy any"),
            "<Limit POST>\nRequire all denied\n</Limit>",
            "<RequireAll>\nRequire local\nRequire not env W\n</RequireAll>",
            "<LimitExcept GET>\nDeny from all\n</LimitExcept>",
        ]
    return rng.choice(lines)


def section(rng, openings):
    opening = rng.choice(openings)
    body = [neighbour(rng, True) for _ in range(rng.randint(1, 2))]
    if rng.random() < 0.3:
        body += ["RewriteEngine On", *rule(rng, True)]
    lines = [f"<{opening}>", *body, f"</{opening.split()[0]}>"]
    return lines + (["<Else>", neighbour(rng, True), "</Else>"] if opening[:2] == "If" and rng.random() < 0.4 else [])


def body(rng, in_folder):
    word = rng.choice(WORDS)
    lines = [line for _ in range(rng.choice([0, 1, 2, 3, 4, 6])) for line in rule(rng, in_folder)]
    lines += [neighbour(rng, in_folder) for _ in range(rng.choice([0, 0, 0, 1, 2]))]
    openings = [f"Files {word}", "Files *.txt", f'FilesMatch "^{word}"', f'If "{expression(rng)}"']
    if not in_folder:
        openings += [f"Location /{word}", f'LocationMatch "/{word}$"', f"Directory @ROOT@/{rng.choice(FOLDERS[1:])}"]
        openings += ["Directory @ROOT@/*/sub", f"Location /*/{word}", 'DirectoryMatch "/(dir|a)/"']
    return lines + [line for _ in range(rng.choice([0, 0, 0, 1, 2])) for line in section(rng, openings)]


def access_file(rng):
    lines = rng.choice([["RewriteEngine On"]] * 8 + [["RewriteEngine Off"], []])
    if rng.random() < 0.2:
        lines = [*lines, f"RewriteBase {rng.choice(['/', '/dir', '/new/', '/a/b/'])}"]
    if rng.random() < 0.25:
        options = "Inherit InheritBefore InheritDown InheritDownBefore IgnoreInherit MergeBase AllowNoSlash".split()
        lines = [*lines, "RewriteOptions " + " ".join(some(rng, options, 2, 1))]
    return "\n".join([*lines, *body(rng, True), ""])


def request(rng):
    segments = [
        rng.choice(WORDS) if rng.random() < 0.8 else "".join(some(rng, [*ODD, *WORDS], 3))
        for _ in range(rng.choice([0, 1, 1, 2, 2, 2, 3, 4]))
    ]
    query = rng.choice(["", "", "", "?k=1", "?a", "?k=a%20b&j=%26", "?old=b&", "?5", "?k=/a?b"])
    headers = {name: rng.choice(WORDS) for name in ("X-V", "User-Agent") if rng.random() < 0.3}
    if rng.random() < 0.15:
        headers["Host"] = rng.choice(["other.test", "EXAMPLE.com", "example.com:8080"])
    target = "/" + "/".join(segments) + "/" * (bool(segments) and rng.random() < 0.15) + query
    return {"target": target, "method": rng.choice(["GET"] * 7 + ["POST"]), "headers": headers}


def rules_case(rng, requests):
    in_folders = rng.random() < 0.6
    lines = ["RewriteEngine On", "RewriteMap m txt:@ROOT@/m.txt", "RewriteMap up int:toupper"]
    lines += ["RewriteMap esc int:escape", "RewriteMap un int:unescape"]
    lines += rng.choice([[]] * 12 + [["AllowEncodedSlashes NoDecode"], ["AllowEncodedSlashes Off"]])
    if not in_folders or rng.random() < 0.4:
        lines += body(rng, False)
    files = FILES | {"m.txt": MAP}
    for folder in rng.sample(FOLDERS, rng.randint(1, 3)) + [""] * (rng.random() < 0.5) if in_folders else []:
        files[folder + ".htaccess"] = access_file(rng)
    config = "\n".join([*lines, ""])
    return {"config": config, "env": ENV, "files": files, "requests": [request(rng) for _ in range(requests)]}


def pattern_case(rng, requests):
    """One odd pattern, which may not be valid, and what it captures."""
    flags = rng.choice(["", "", "NC,"])
    config = f'RewriteEngine On\nRewriteCond %{{HTTP:X-V}} "(?:){random_pattern(rng)}" [{flags}NV]\n'
    config += "RewriteRule ^ - [E=V:%0|%1|%2|%3]\n"
    asked = [{"target": "/", "headers": {"X-V": random_subject(rng)}} for _ in range(requests)]
    return {"config": config, "env": ["V"], "requests": asked}


def random_case(rng, requests):
    return (pattern_case if rng.random() < 0.2 else rules_case)(rng, requests)
