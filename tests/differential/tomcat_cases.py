"""Random rewrite.config files. They keep clear of the Tomcat bugs that docs/tomcat.md says we do not copy."""

from .apache_cases import FILES, WORDS, some
from .patterns import random_pattern, random_subject

ODD = "%20 %25 %3F %3B %23 %26 %2B + %C3%A9 %2541 = : @ ~ %22 %7B , %2520 %2F".split()
VARIABLES = (
    "%{REQUEST_URI} %{QUERY_STRING} %{HTTP_HOST} %{REQUEST_METHOD} %{HTTP:X-V} %{ENV:V} %{REQUEST_PATH}"
    " %{SERVLET_PATH} %{HTTP_USER_AGENT} %{SERVER_PORT} %{HTTPS} %{CONTEXT_PATH}"
).split()
FLAGS = "L L L R R=301 R=404 NC QSA C S=1 S=2 F G E=V:$1 E=W:%1 E=V:1 T=text/plain last nocase".split()
JAVA_ATOMS = [*"aaabbbcAB/-1.", *r"\. \w \d \W [ab] [^a] [a-c&&[^b]] [a[1]] \u0061 \p{Alpha} \Qa.\E é \p{L}".split()]


def pattern(rng):
    word, other = rng.choice(WORDS), rng.choice(WORDS)
    body = rng.choice(
        [
            *(word + end for end in ("$", "", "/(.*)", "(.*)", "/?", "(/.*)?", "/([^/]+)/?(.*)")),
            *("(.*)", "(.+)$", "([^/]+)/(.*)", "(.*)/", "", r"(.*)\.txt", r"(\w+)", r"([^?]*)\?(.*)"),
            *(f"({word}|{other})(.*)", f"(.*)/{word}", f"(?!{word})(.+)"),
        ]
    )
    return rng.choice(["^/", "^/", "/", "/?"]) + body


def substitution(rng):
    pieces = [*WORDS, *["$1"] * 8, "$2", "$0", "%1", "/", "/", "${m:$1}", "${m:$1|$2}", "${up:$1}", "${esc:$1}"]
    pieces += [r"\%20", "#f", "é", "&", rng.choice(VARIABLES)]
    query = rng.choice(["", "", "", "", "?k=$1", "?k=1&j=%1", "?n&%{QUERY_STRING}"])
    # Tomcat cannot read a look-up with no default ahead of one that has one.
    chosen = sorted(some(rng, pieces, 3, 1), key=lambda piece: "|" not in piece)
    return rng.choice(["/"] * 6 + ["x", "http://other.test/"]) + "".join(chosen) + query


def condition(rng):
    word, negation = rng.choice(WORDS), "!" * (rng.random() < 0.3)
    if rng.random() < 0.15:
        test = f"{rng.choice(['%{REQUEST_PATH}', '/$1'])} {negation}{rng.choice(['-f', '-d', '-s'])}"
        return f"RewriteCond {test}"
    test = rng.choice([f".*{word}.*", "(.+)", "^$", f"={word}", f"({word}).*", r"(\w+)=(\w*)", "<b", ">dir", "(.)(.*)"])
    flags = rng.choice(["", "", " [OR]", *[" [NC]"] * (test[0] != "=")])
    return f"RewriteCond {rng.choice([*VARIABLES, '$1', '$1', '${m:$1}'])} {negation}{test}{flags}"


def rule(rng):
    flags = list(dict.fromkeys(some(rng, FLAGS, 3)))
    source, target = pattern(rng), "-" if rng.random() < 0.15 else substitution(rng)
    if rng.random() < 0.1:
        flags.append(rng.choice(["CO=k:v", "CO=j:1:example.com:600:/p:true"]))
    if rng.random() < 0.08 and target != "-":
        flags.append("QSD")
    if rng.random() < 0.04:
        source, target, flags = r"(\w+)\.(.*)", rng.choice(["new.$2", "$1.test"]), ["H"]
    conditions = [condition(rng) for _ in range(rng.choice([0, 0, 0, 1, 1, 2, 4]))]
    return [*conditions, f"RewriteRule {source} {target}" + f" [{','.join(flags)}]" * bool(flags)]


def request(rng):
    segments = [
        rng.choice(WORDS) + "".join(some(rng, [*ODD, *WORDS], 2) if rng.random() < 0.25 else [])
        for _ in range(rng.choice([0, 1, 1, 2, 2, 3]))
    ]
    query = rng.choice(["", "", "", "?k=1", "?a", "?k=a%20b&j=%26", "?old=b&"])
    headers = {name: rng.choice(WORDS) for name in ("X-V", "User-Agent") if rng.random() < 0.3}
    if rng.random() < 0.15:
        headers["Host"] = rng.choice(["other.test", "example.com:8080"])
    target = "/" + "/".join(segments) + "/" * (bool(segments) and rng.random() < 0.15) + query
    return {"target": target, "method": rng.choice(["GET"] * 7 + ["POST"]), "headers": headers}


def random_case(rng, requests):
    if rng.random() < 0.15:
        source = random_pattern(rng, 1, JAVA_ATOMS, [], ["(", "(", "(?:", "(?=", "(?!", "(?i:"])
        config = f"RewriteRule /(?:{source}).* - [E=V:$0]\n"
        targets = ["/" + random_subject(rng).replace("é", "%C3%A9").replace(".", "-") for _ in range(requests)]
        return {"dialect": "tomcat", "config": config, "env": ["V"], "requests": [{"target": t} for t in targets]}
    lines = ["RewriteMap m txt:@ROOT@/m.txt", "RewriteMap up int:toupper", "RewriteMap esc int:escape"]
    if rng.random() < 0.15:  # first, so that no other rule can keep it going: Tomcat has no limit
        lines.append("RewriteRule /(.*)old(.*) /$1new$2 [N]")
    lines += [line for _ in range(rng.randint(1, 6)) for line in rule(rng)]
    return {
        "dialect": "tomcat",
        "config": "\n".join([*lines, ""]),
        "env": ["V", "W"],
        "files": FILES | {"m.txt": "a b\nb /dir/c\nc q?k=1\nx.txt a%20b\n"},
        "requests": [request(rng) for _ in range(requests)],
    }
