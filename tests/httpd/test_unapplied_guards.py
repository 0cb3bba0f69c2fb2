"""A guard that loads but cannot do its work is named at start-up, with its file and line and the way back."""

import pytest
from helpers import ask, echo, error_of, write

from asgi_rewrite import Engine, RewriteMiddleware

DEBIAN = """\
<Directory />
    AllowOverride None
    Require all denied
</Directory>
<Directory @/share>
    Require all granted
</Directory>
<Directory @/www/>
    AllowOverride None
    Require all granted
</Directory>
<FilesMatch "^\\.ht">
    Require all denied
</FilesMatch>
Alias /icons/ "@/share/icons/"
ScriptAlias /cgi-bin/ @/cgi-bin/
<Directory "@/cgi-bin">
    Order allow,deny
    Allow from all
</Directory>
<Location /server-status>
    Require local
</Location>
DocumentRoot @/www/html
"""
DENIED = "Require all denied"


def section(opening, body=DENIED):
    return f"<{opening}>\n{body}\n</{opening.split()[0]}>\n"


@pytest.fixture
def named(tmp_path, caplog):
    """The warnings about guards, for rules in which @ is a folder."""
    files = ["www/html/a", "share/icons/a.gif", "app/lib/db.inc", "app/.git/config", "app/wsgi.py", "new/private/a"]
    write(tmp_path, dict.fromkeys(files, ""))

    def load(rules, **options):
        caplog.clear()
        Engine(rules=rules.replace("@", str(tmp_path)), **options)
        said = [record.getMessage().replace(str(tmp_path), "@") for record in caplog.records]
        return [text for text in said if "keeps someone out" in text or "proxy's address" in text]

    return load


@pytest.mark.parametrize(
    ("alias", "guard"),
    [
        ("Alias /app @/app", section("Directory @/app/lib")),
        ("Alias /app/ @/app/", section("Directory @/app", "Require ip 10")),
        ("Alias /lib @/app/lib", section("Directory @/app", "Deny from all")),
        ("Alias /app @/app", section("Directory @/*/lib", "RewriteRule ^ - [F]")),
        ("Alias /app @/app", section('DirectoryMatch "/\\.git/"')),
        ("Alias /app @/gone", section('DirectoryMatch "^@/gone/(a|b)"')),
        ("Alias /app @/app", section("Files *.inc")),
        ("Alias /other @/www/html/private", section("Directory @/www/html/private")),
        ("AliasMatch ^/app/(.*) @/app/$1", section("Directory @/app/lib")),
        ("AliasMatch ^/app(.*) @/app$1", section("Directory @/app/lib")),
        ("ScriptAlias /app @/app", section("Directory @/app/lib")),
        ("ScriptAliasMatch ^/(.*) @/app/$1", section("Directory @/app/lib")),
        ("WSGIScriptAlias / @/app/wsgi.py", section("Directory @/app", "Require local")),
        ("WSGIScriptAlias / @/app/wsgi.py", section("Files wsgi.py", "Require local")),
        ("<IfModule mod_wsgi.c>\nWSGIScriptAlias / @/app/wsgi.py\n</IfModule>", section("Directory @/app")),
        ("<Location /app>\nAlias @/app\n</Location>", section("Directory @/app/lib")),
    ],
)
def test_a_guard_behind_a_skipped_alias(named, alias, guard):
    (warning,) = named(f"{guard}DocumentRoot @/www/html\n{alias}")
    assert warning.startswith("<rules>:2:")
    assert f"Alias{'Match' * ('Match' in alias)} at <rules>:{5 + alias.startswith('<')}" in warning
    assert ('modules=["alias"]' in warning) == ("Script" not in alias)
    assert "<Location" in warning


def test_a_htaccess_behind_a_skipped_alias(named, tmp_path):
    write(tmp_path, {"app/lib/.htaccess": f"# keep out\n{DENIED}"})
    rules = "DocumentRoot @/www/html\nAlias /app @/app\n"
    assert not named(rules, htaccess=True)
    (warning,) = named(rules + section("Directory @/app", "AllowOverride All"), htaccess=True)
    assert warning.startswith("@/app/lib/.htaccess:2:")


@pytest.mark.parametrize(
    "rules",
    [
        DEBIAN,
        DEBIAN.replace("DocumentRoot @/www/html\n", section("VirtualHost *:80", "DocumentRoot @/www/html")),
        DEBIAN.replace("DocumentRoot @/www/html\n", section("VirtualHost *:80", "ServerName a.test")),
        DEBIAN + "Alias /p @/www/html/p\n" + section("Directory @/www/html/p"),
        DEBIAN + section("Directory @/app/lib") + section('DirectoryMatch "/\\.git/"'),
        DEBIAN
        + "WSGIScriptAlias / @/app/wsgi.py\n"
        + section("Directory @/app", f"{DENIED}\n<Files wsgi.py>\nRequire all granted\n</Files>"),
        DEBIAN
        + "Alias /lib @/app/lib\n"
        + section("Directory @/app")
        + section("Directory @/app/lib", "Require all granted"),
        DEBIAN
        + section("VirtualHost *:80", "Alias /app @/app")
        + section("VirtualHost *:80", section("Directory @/app")),
    ],
)
def test_no_false_alarm(named, rules):
    assert named(rules) == []


@pytest.mark.parametrize(
    "guard",
    [
        section("Location /", "Require local"),
        section("Location /", "Require ip 10\nRequire ip 11"),
        section("Location /", "Require host localhost"),
        section("Location /", "Deny from 10.1"),
        section("Location /", "Allow from 10.1"),
        section("Location /", "Require expr -R '10.0.0.0/8'"),
        "\n" + section("If \"! -R '10.0.0.0/8'\""),
        "\nRewriteCond %{REMOTE_ADDR} !^127\nRewriteRule ^ - [F]\n",
        "\nSetEnvIf Remote_Addr ^10 staff\n",
    ],
)
@pytest.mark.parametrize(
    "header", ["RemoteIPHeader X-Real-IP", section("IfModule remoteip_module", "RemoteIPHeader X-IP")]
)
def test_an_address_guard_with_remote_ip_skipped(named, guard, header):
    assert not named(guard)
    (warning,) = named(guard + header)
    assert warning.startswith("<rules>:2:")
    assert 'modules=["remoteip"]' in warning


def test_remote_ip_counts_for_its_own_host_and_for_htaccess_files(named, tmp_path):
    header, guard = "RemoteIPHeader X-Real-IP\n", section("Location /", "Require local")
    assert not named(section("VirtualHost *:80", header) + section("VirtualHost *:80", guard))
    assert not named(header + section("Location /", "Deny from all\nAllow from env=staff"))
    write(tmp_path, {"www/html/.htaccess": "Require local"})
    (warning,) = named(header + "DocumentRoot @/www/html", htaccess=True)
    assert warning.startswith("@/www/html/.htaccess:1:")


def test_a_htaccess_that_is_not_read(named, tmp_path):
    write(tmp_path, {"www/html/.htaccess": "RewriteRule ^a b", "www/html/in/.htaccess": f"\n{DENIED}"})
    rules = DEBIAN + section("Directory @/www/html", "AllowOverride All")
    (warning,) = named(rules)
    assert warning.startswith("@/www/html/in/.htaccess:2:")
    assert "AllowOverride at <rules>:26" in warning
    assert "htaccess=True" in warning
    assert not named(rules, htaccess=True)
    assert not named(DEBIAN)
    assert not named(rules + section("Directory @/www/html/in", "AllowOverride None"))


def test_a_virtual_host_needs_no_document_root(named, caplog):
    assert not named(section("VirtualHost *:80", section("Directory @/app", "Require all granted")), strict=True)
    (warning,) = named(section("VirtualHost *:80", section("Directory @/app")))
    assert warning.startswith("<rules>:3:")
    assert "document_root=" in warning
    assert named(section("VirtualHost *:80", section("Directory /", "Require local")))
    assert named(section("Directory @/app", "RewriteRule ^ - [F]"))
    assert "needs a document root" in error_of(section("Directory /srv/app"))


@pytest.mark.parametrize(
    "guard",
    [
        section("Directory /old/site/private"),
        section("Directory /old/site/private/", "RewriteEngine On\nRewriteRule ^a$ - [F]"),
        section("Directory /old/site", "RewriteEngine On\nRewriteRule ^private/ - [F]"),
        section("Directory /old/*/priv*"),
        section('DirectoryMatch "^/old/site/(private|x)"'),
        section('Directory ~ "^\\/old\\/site\\/private"'),
        section("VirtualHost *:80", section("Directory /old/site/private")),
        section("Directory /")
        + section("Directory /old", "Require all granted")
        + section("Directory /old/site/private"),
    ],
)
async def test_sections_move_with_the_document_root(tmp_path, guard):
    root = write(tmp_path / "new (1).0", {"private/a": ""})
    app = RewriteMiddleware(echo, rules=guard + "DocumentRoot /old/site", document_root=root)
    assert [await ask(app, "/private/a"), await ask(app, "/public")] == ["403", "/public"]


async def test_sections_that_applied_before_the_move_still_do(tmp_path):
    write(tmp_path, {"new/private/a": "", "new/b/a": "", "two/b/a": ""})
    rules = f"DocumentRoot {tmp_path}\n" + section(f"Directory {tmp_path}/new/private")
    rules += section(f"Directory {tmp_path}/private", "Require all granted") + section(f"Directory {tmp_path}/two/b")
    rules += section("VirtualHost *:80", "ServerName example.com")
    rules += section("VirtualHost *:80", f"ServerName two.test\nDocumentRoot {tmp_path}/two")
    app = RewriteMiddleware(echo, rules=rules, document_root=tmp_path / "new")
    assert [await ask(app, "/private/a"), await ask(app, "/b/a")] == ["403", "/b/a"]
    assert await ask(app, "/b/a", headers={"host": "two.test"}) == "403"


@pytest.mark.parametrize(
    "guard", [section('DirectoryMatch "^/old/(.+/)?private"'), section("Directory /old", "RewriteRule ^site/a - [F]")]
)
def test_a_guard_that_cannot_move_is_named(named, tmp_path, guard):
    (warning,) = named(guard + "DocumentRoot /old/site", document_root=tmp_path / "new")
    assert warning.startswith("<rules>:2:")
    assert "document_root=" in warning
