import pytest
from helpers import error_of, write
from reading import Read, lines

from asgi_rewrite import Engine

F = "RewriteRule ^/a - [F]"


@pytest.fixture
def warnings(caplog):
    def of(text=None, **options):
        caplog.clear()
        Engine(rules=text and lines(text), **options)
        return [message.splitlines()[0] for message in caplog.messages if not message.startswith("skipped")]

    return of


def inside(module, text):
    return f"<IfModule {module}> ; {text} ; </IfModule>"


@pytest.mark.parametrize(
    "guard",
    [
        F,
        'RewriteRule "^/a b" - "[NC,forbidden,L]"',
        "rewriterule ^/a - [g]",
        "RewriteRule ^/a - [L,R=404]",
        "RewriteRule ^/a - [redirect=503]",
        "Redirect gone /a",
        "RedirectMatch 404 /\\.git",
        "Require all denied",
        "Require not ip 192.0.2.1",
        "Deny from env=bad",
        "Order allow,deny",
    ],
)
def test_a_guard_in_a_skipped_module_is_named(guard, warnings):
    [said] = warnings("<Location /> ; " + inside("mod_headers.c", guard) + " ; </Location>")
    assert said.startswith("<rules>:3: ")
    assert said.endswith('but is skipped with <IfModule mod_headers.c> (pass modules=["headers"])')


@pytest.mark.parametrize(
    ("text", "line", "fix"),
    [
        (inside("expires_module", F), 2, 'pass modules=["expires"]'),
        (inside("mod_deflate.c", F), 2, "move it out of <IfModule mod_deflate.c>"),
        (inside("mod_php7.c", F), 2, "move it out of <IfModule mod_php7.c>"),
        (inside("prefork.c", F), 2, "move it out of <IfModule prefork.c>"),
        (inside("mod_authz_user.c", "Require ip 192.0.2.1"), 2, 'pass modules=["auth_basic"]'),
        (inside("mod_dir.c", "Require valid-user"), 2, 'pass modules=["dir", "auth_basic"]'),
        (inside("mod_dir.c", inside("mod_mime.c", F)), 3, 'pass modules=["mime", "dir"]'),
        (inside("mod_dir.c", inside("mod_cgi.c", F)), 3, 'out of <IfModule mod_cgi.c> and pass modules=["dir"]'),
        (inside("mod_dir.c", "SSLRequireSSL"), 2, "write Require expr"),
        (inside("mod_dir.c", "<Limit PUT> ; Deny from all ; </Limit>"), 3, '["dir"]'),
        (inside("security2_module", "SecRuleEngine On"), 2, "firewall"),
        (inside("mod_evasive20.c", "DOSPageCount 2"), 2, "limit the rate"),
        (f"<IfDirective Header> ; {F} ; </IfDirective>", 2, '["headers"]'),
        (f"<IfSection Macro> ; {F} ; </IfSection>", 2, '["macro"]'),
        (f"<Proxy *> ; {F} ; </Proxy>", 2, '["proxy"]'),
        (f"<ProxyMatch a> ; {F} ; </ProxyMatch>", 2, 'modules=["proxy"]'),
        (
            "<Macro M $f> ; RewriteRule ^/a - [$f] ; </Macro> ; Use M L ; Use M F",
            2,
            'at <rules>:5 (pass modules=["macro"]',
        ),
        (inside("mod_macro.c", "<Macro M> ; Require all denied ; </Macro>") + " ; Use M", 3, '["macro"]'),
        (inside("mod_dir.c", "Define SHUT") + f" ; <IfDefine SHUT> ; {F} ; </IfDefine>", 5, '["dir"]'),
        (
            "Define OPEN ; " + inside("mod_dir.c", "UnDefine OPEN") + f" ; <IfDefine !OPEN> ; {F} ; </IfDefine>",
            6,
            "dir",
        ),
        ("PerlHeaderParserHandler My::Gate", 1, "in the application"),
        ("PerlAccessHandler My::Gate", 1, "in the application"),
        ("PythonAccessHandler gate", 1, "in the application"),
        ("WSGIAccessScript gate.wsgi", 1, "in the application"),
        ("LuaHookAccessChecker gate.lua check", 1, "in the application"),
        ('SecRule ARGS "pass" "id:1,deny"', 1, "firewall"),
        ("AllowMethods GET", 1, "Require method"),
    ],
)
def test_the_way_to_get_it_back(text, line, fix, warnings):
    [said] = warnings(text)
    assert said.startswith(f"<rules>:{line}: ")
    assert fix in said


@pytest.mark.parametrize(
    ("skipped", "guard"),
    [
        ("BrowserMatch bot BAD", "<Location /> ; Deny from env=bad ; </Location>"),
        ("SetEnvIf X-A 1 x=2 ok", "<Location /> ; Require env ok ; </Location>"),
        ("RewriteRule ^/b - [E=BAD:1]", f"RewriteCond %{{ENV:BAD}} 1 ; {F}"),
        ("SetEnvIf X-A 1 a", "SetEnvIf a 1 b ; <If \"reqenv('b') == '1'\"> ; Require all denied ; </If>"),
        ("RewriteCond %{HTTPS} off [OR]", f"RewriteCond %{{HTTP_HOST}} a ; {F}"),
        ("RewriteCond %{HTTPS} off", f"{F} ; RewriteCond %{{HTTPS}} off ; RewriteRule ^/b /c"),
        ("Define SECRET /s", "<Location ${SECRET}> ; Require all denied ; </Location>"),
    ],
)
def test_a_skipped_line_that_a_running_guard_depends_on(skipped, guard, warnings):
    [said] = warnings(inside("mod_headers.c", skipped) + " ; " + guard)
    assert said.startswith("<rules>:2: ")
    assert "decides whom the guard at <rules>:" in said


@pytest.mark.parametrize(
    "text",
    [
        inside("mod_headers.c", "<Location /> ; Require all granted ; Order allow,deny ; Allow from all ; </Location>"),
        inside("mod_headers.c", "RewriteRule [F] /a [R=301] ; Redirect 301 /404 /b ; SetEnvIf a b c"),
        inside("mod_headers.c", F) + " ; " + inside("!mod_headers.c", F.replace(" ", "  ")),
        inside("mod_headers.c", inside("!headers_module", F)),
        inside("mod_headers.c", f"<IfVersion < 2.4> ; {F} ; </IfVersion>"),
        inside("mod_headers.c", "Include none.conf ; Define a:b ; Use None"),
        "<Files a> ; " + inside("!mod_authz_core.c", "Deny from all") + " ; </Files>",
        "<Files a> ; "
        + inside("mod_authz_user.c", "Order allow,deny ; Deny from all")
        + " ; Require all denied ; </Files>",
        inside("mod_access.c", F),
        inside("mod_rewrite", F),
        inside("mod_nonesuch.c", F),
        f"<IfDefine NEVER> ; {F} ; </IfDefine>",
        f"<Macro Unused> ; {F} ; </Macro>",
        "SecRuleEngine Off ; SecFilterEngine Off ; SecRuleRemoveById 1 ; PerlLogHandler a ; LuaHookLog a b",
    ],
)
def test_no_false_alarm(text, warnings):
    assert warnings(text, strict=True) == []


@pytest.mark.parametrize(
    ("skipped", "running"),
    [
        (F, f"RewriteCond %{{HTTPS}} off ; {F}"),
        (F, f"<VirtualHost *:80> ; {F} ; </VirtualHost>"),
        ("<Files a> ; Require all denied ; </Files>", "<Files b> ; Require all denied ; </Files>"),
        ("<Files a> ; Deny from all ; </Files>", "<Files a> ; Require all denied ; Require local ; </Files>"),
    ],
)
def test_a_twin_must_guard_the_same_requests(skipped, running, warnings):
    [said] = warnings(inside("mod_headers.c", skipped) + " ; " + running)
    assert "keeps someone out" in said


def test_a_guard_behind_an_include_is_named_in_its_own_file(tmp_path, warnings):
    write(tmp_path, {"a.conf": lines(inside("mod_mime.c", "Include b/*.conf")), "b/c.conf": f"Nonsense\n{F}"})
    [said] = warnings(config=tmp_path / "a.conf")
    assert said.startswith(f"{tmp_path}/b/c.conf:2: ")


def test_a_htaccess_is_warned_of_and_includes_nothing(tmp_path, warnings):
    write(tmp_path, {".htaccess": lines(inside("mod_mime.c", "Deny from all ; Include b")), "b": F})
    [said] = warnings(config=tmp_path / ".htaccess")
    assert said.startswith(f"{tmp_path}/.htaccess:2: ")


def test_a_guard_for_a_module_that_nobody_knows_is_listed(caplog):
    Engine(rules=lines(inside("mod_nonesuch.c", F)))
    assert "a guard (move it out of <IfModule mod_nonesuch.c>): RewriteRule (<rules>:2)" in caplog.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("<Macro M> ; Require all denied ; </Macro>", 'pass modules=["macro"]'),
        ("<Macro M> ; " + inside("mod_auth_digest.c", "Require valid-user") + " ; </Macro>", "cannot be enforced"),
        ("<Macro M> ; <Location /> ; </Macro>", 'do not balance (pass modules=["macro"])'),
        ("<Proxy *> ; Deny from all ; </Proxy>", 'pass modules=["proxy"]'),
    ],
)
def test_what_stops_a_start_up(text, said):
    assert said in error_of(lines(text))


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("headers", "headers"),
        ("proxy", "proxy_wstunnel"),
        ("auth_basic", "auth_basic authn_core authn_file authz_user authz_groupfile"),
        *((name, name) for name in ("expires", "mime", "dir", "remoteip", "macro")),
    ],
)
def test_a_module_that_is_on_is_present(module, names):
    for name in names.split():
        for spelling in (f"mod_{name}.c", f"{name}_module"):
            text = inside(spelling, F) + " ; " + inside("!" + spelling, "SetEnv A 1")
            assert (Read(text, module).text, Read(text, module).said) == (F, [])
            assert Read(text, "errors").text == "SetEnv A 1"
