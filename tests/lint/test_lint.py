import json

import pytest
from click.testing import CliRunner
from helpers import write

from asgi_rewrite.cli import main


def findings(tmp_path, text, name="r.conf", *flags):
    result = CliRunner().invoke(main, ["check", str(write(tmp_path, {name: text}) / name), "--json", *flags])
    found = json.loads(result.stdout)["findings"]
    assert result.exit_code == bool(found)
    return [(one["line"], one["message"]) for one in found]


@pytest.mark.parametrize(
    ("text", "line", "said"),
    [
        ("RewriteRule ^/a$ /x [L]\nRewriteRule ^/a$ /y [L]", 2, "line 1 takes every request"),
        ("RewriteRule ^/blog/(.*)$ /x [L]\nRewriteRule ^/blog/(a|b)/\\d /y [L]", 2, "never applies"),
        ("RewriteRule ^/blog(/|$) - [F]\nRewriteRule ^/blog/a.* /y [L]", 2, "never applies"),
        ("RewriteRule ^/p/\\d+$ /x [L]\nRewriteRule ^/p/7$ /y [L]", 2, "never applies"),
        ("RewriteRule (.*) /x [L]\nRewriteRule \\.png$ /y [NC,L]", 2, "never applies"),
        ("RewriteRule ^/(.*)$ /x [L]\nRewriteRule !a /y [L]", 2, "never applies"),
        ("Redirect /a /x\nRedirect /a/b /y", 2, "never applies"),
        ("RewriteRule ^/a/(\\d) /x/$2", 1, "$2 is always empty: the pattern has 1 group"),
        ("RewriteRule !^/(a) /x/$1", 1, "a negated pattern has no groups"),
        ("RewriteRule ^/(a) /x/%1", 1, "%1 is always empty"),
        ("RewriteCond %1 (a)\nRewriteRule ^/a /x/%1", 1, "%1 is always empty"),
        ("RedirectMatch ^/a$ /b/$1", 1, "has no groups"),
        ("RewriteRule ^/a /x%2Fy", 1, "%2F is read as the back-reference %2"),
        ("RewriteRule ^/a/(.*) /x?q=$1", 1, "goes into the query string decoded"),
        ("RewriteRule ^/a /b [R]\nRewriteRule ^(.*)$ /app/$1", 1, "[R] without [L]: line 2"),
        ("RewriteRule ^/a$ /a [R,L]", 1, "redirects to itself"),
        ("RewriteRule ^/(.*) /en/$1 [R,L]", 1, "redirects to itself"),
        ("RewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R,L]", 1, "redirects to itself"),
        ("Redirect /docs /docs/v2", 1, "redirects to itself"),
        ("RewriteRule ^/go/(.*) https://$1 [R,L]", 1, "open redirect"),
        ("RewriteRule ^/old(.*) https://new.test$1 [R,L]", 1, "open redirect"),
        ("RewriteCond %{QUERY_STRING} ^to=(.*)\nRewriteRule ^/go$ %1? [R,L]", 2, "open redirect"),
        ("RedirectMatch ^/old(.*) https://new.test$1", 1, "open redirect"),
        ("RewriteRule ^/(a+)+$ /x", 1, "backtrack"),
        ("RewriteRule ^/(\\w+/?)*$ /x", 1, "backtrack"),
        ("RewriteRule ^/(.*)/(.*)/(.*)/(.*)\\.html$ /x", 1, "backtrack"),
        ("RewriteCond %{HTTP_REFERER} (a|aa)+b\nRewriteRule ^ -", 1, "backtrack"),
    ],
)
def test_found(tmp_path, text, line, said):
    [(found_line, message)] = findings(tmp_path, text)
    assert found_line == line
    assert said in message


@pytest.mark.parametrize(
    "text",
    [
        "RewriteCond %{HTTPS} on\nRewriteRule ^/a$ /x [L]\nRewriteRule ^/a$ /y [L]",
        "RewriteRule ^/a$ /x [L]\nRewriteRule ^/a /y [L]\nRewriteRule ^/A$ /z [NC,L]",
        "RewriteRule ^/a/[^/]*$ /x [L]\nRewriteRule ^/a/b /y [L]",
        "RewriteRule ^/a$ /x [L]\nRewriteRule ^/b$ /a\nRewriteRule ^/a$ /y [L]",
        "RewriteRule ^/a - [S=1]\nRewriteRule ^/ /x [L]\nRewriteRule ^/a /y [L]",
        "RewriteRule b - [C]\nRewriteRule ^/a /x [L]\nRewriteRule ^/a /y [L]",
        "RewriteRule ^/a(?!b) /x [L]\nRewriteRule ^/a. /y [L]",
        "Redirect /a /x\nRedirect /ab /y",
        "RewriteCond %{HTTP_HOST} ^www\\.(.+)\nRewriteRule ^/(.*) https://%1/$1 [R,L]",
        "RewriteCond %{HTTPS} off\nRewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R,L]",
        "RewriteCond %{HTTP:X-Forwarded-Proto} !https\nRewriteRule ^ https://%{HTTP_HOST}%{REQUEST_URI} [R,L]",
        "RewriteRule ^/a/(\\d+) /x?id=$1\nRewriteRule ^/b/(.*) /x?q=$1 [B]\nRewriteRule ^/c /x\\%20y",
        "RewriteCond %{QUERY_STRING} q=(.*)\nRewriteRule ^/a /x?k=%1",
        "RewriteRule ^/a /b [R]\nRewriteRule ^/c /d [R]",
        "RewriteRule ^(/.*) https://new.test$1 [R,L]",
        "RewriteRule ^/(.*)/$ /$1 [R,L]\nRewriteRule ^/(.*)_(.*)$ /$1-$2 [R,L]",
        "RewriteRule ^/([^/]+/)*x$ /y\nRewriteRule ^/(.*)/(.*)\\.html$ /z\nRewriteRule ^/(?>a+)+$ /x",
    ],
)
def test_no_crying_wolf(tmp_path, text):
    assert findings(tmp_path, text) == []


def test_in_a_folder_and_in_other_dialects(tmp_path):
    assert "to itself" in findings(tmp_path, "RewriteEngine On\nRewriteRule ^a a [R,L]", ".htaccess")[0][1]
    assert findings(tmp_path, "RewriteRule /a /x [R]\nRewriteRule /a/b /y [R]", "r", "--dialect=tomcat") == []
    text = "RewriteCond %{HTTPS} (on)\nRewriteCond %{URL} (.*)\nRewriteRule ^/a /%2"
    assert findings(tmp_path, text, "r", "--dialect=helicon") == []
