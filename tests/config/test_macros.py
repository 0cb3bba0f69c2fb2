"""What each macro comes to, and which are refused, was asked of Apache 2.4.72."""

import pickle

import pytest
from helpers import write
from reading import Read

from asgi_rewrite import limits

M = "<Macro M $a> ; SetEnv A $a ; </Macro> ; "


@pytest.mark.parametrize(
    ("text", "result"),
    [
        (M + "Use M 1 ; Use m $a", "SetEnv A 1 ; SetEnv A $a"),
        (M + 'Use M "x y" ; Use M "a\\"b"', 'SetEnv A x y ; SetEnv A a"b'),
        (
            "<Macro M @a> ; SetEnv A @a ; </Macro> ; Use M 'x y' ; Use M 'q\"r' ; Use M a\\b",
            'SetEnv A "x y" ; SetEnv A "q\\"r" ; SetEnv A "a\\\\b"',
        ),
        ("<Macro M $a $ab> ; SetEnv $ab $a$ac ; </Macro> ; Use M 1 2", "SetEnv 2 11c"),
        ("<Macro M $a $b> ; SetEnv $a $b ; </Macro> ; Use M $b $a", "SetEnv $b $a"),
        ("<Macro M $a $A %b> ; SetEnv $a $A%b$1 ; </Macro> ; Use M 1 2 3", "SetEnv 1 23$1"),
        ('<Macro "M N" ${a}> x ; SetEnv A ${a} ; </macro> x ; Use "m n" 1', "SetEnv A 1"),
        ("<Macro O $n> ; <Macro I$n $x> ; SetEnv $n $x ; </Macro> ; </Macro> ; Use O 1 ; Use I1 z", "SetEnv 1 z"),
        ("Define V 1 ; <Macro M> ; SetEnv A ${V} ; </Macro> ; Define V 2 ; Use M", "SetEnv A 2"),
        ('<Macro M $d $r> ; $d $r ; </Macro> ; Use M SetEnv "A 1" ; Use M # x', "SetEnv A 1"),
        ("<Macro M $s> ; <$s /a> ; SetEnv A 1 ; </$s> ; </Macro> ; Use M Location", "<Location /a> ; SetEnv A 1 ; </>"),
        ("<VirtualHost *> ; " + M + "</VirtualHost> ; Use M 1", "<VirtualHost *> ; </> ; SetEnv A 1"),
        ("<Macro M> ; UndefMacro M ; SetEnv A 1 ; </Macro> ; Use M", "SetEnv A 1"),
        ("<Macro M $m> ; <IfModule $m> ; SetEnv A $m ; </IfModule> ; </Macro> ; Use M x ; Use M !x", "SetEnv A !x"),
        ("MacroIgnoreEmptyArgs ; " + M + "Use M ''", "SetEnv A"),
        (
            "MacroIgnoreBadNesting ; <Macro Open $p> ; <Location $p> ; </Macro> ; <Macro Close> ; </Location> ; "
            "</Macro> ; Use Open /a ; SetEnv A 1 ; Use Close ; SetEnv B 1",
            "<Location /a> ; SetEnv A 1 ; </> ; SetEnv B 1",
        ),
        ("<IfDirective Use> ; <IfSection Macro> ; SetEnv A 1 ; </IfSection> ; </IfDirective>", "SetEnv A 1"),
    ],
)
def test_what_a_macro_comes_to(text, result):
    read = Read(text, "macro")
    assert (read.text, read.said) == (result, [])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (M + "Use M a b", "f:4: the macro M of f:1 takes $a, but is given 2 (an argument with spaces needs quotes)"),
        (M + "Use M", "f:4: the macro M of f:1 takes $a, but is given 0"),
        (M + "Use", "f:4: Use takes a macro's name"),
        (M + "UndefMacro m ; Use M y", "f:5: no macro M is defined"),
        ("Use M 1 ; " + M, "f:1: no macro M is defined (<Macro> must come before Use)"),
        ("<Macro Site> ; </Macro> ; Use Sites", "f:3: no macro Sites is defined (did you mean Site?)"),
        ("<IfModule x> ; " + M + "</IfModule> ; Use M 1", "f:6: no macro M is defined"),
        ("UndefMacro M", "f:1: no macro M is defined"),
        ("<Macro M $a $a> ; </Macro>", "f:1: two arguments of the macro M have the same name"),
        ('<Macro M ""> ; </Macro>', "f:1: a name in <Macro> is empty"),
        ("<Macro> ; </Macro>", "f:1: <Macro> takes a name"),
        ("<Macro M> ; SetEnv A 1", "f:1: <Macro> is never closed"),
        (
            "<Macro A> ; Use B ; </Macro> ; <Macro B> ; Use a ; </Macro> ; Use A",
            "f:5: the macro A uses itself, reached by Use at f:7, then at f:2",
        ),
    ],
)
def test_a_mistake_names_its_line(text, said):
    [error] = Read(text, "macro").errors
    assert error.startswith(said)


@pytest.mark.parametrize(
    ("text", "result", "said"),
    [
        (M + M.replace("A", "B") + "Use M 1", "SetEnv B 1", "f:4: this replaces the macro M of f:1"),
        (M + "Use M ''", "SetEnv A", "f:4: the argument $a is empty"),
        ("<Macro O> ; <Files a> ; </Macro> ; Use O ; </Files>", "<Files a> ; </>", "f:1: the sections in the macro O"),
    ],
)
def test_what_apache_warns_of(text, result, said):
    read = Read(text, "macro")
    assert (read.text, read.errors) == (result, [])
    assert read.said[0].startswith(said)


def test_a_line_knows_its_own_place_and_its_use():
    [line] = Read(M + "Use M 1", "macro").tree
    origin = pickle.loads(pickle.dumps(line.origin))
    assert origin == ("f", 2, "SetEnv A 1")
    assert str(origin) == "f:2 (reached by Use at f:4)"


def test_macros_cross_includes_but_arguments_do_not(tmp_path):
    write(tmp_path, {"m.conf": "<Macro M $a>\nInclude $a\nSetEnv B $a\n</Macro>", "n.conf": "SetEnv A $a"})
    assert Read("Include m.conf ; Use M n.conf", "macro", folder=tmp_path).text == "SetEnv A $a ; SetEnv B n.conf"


def test_a_htaccess_uses_the_servers_macros_and_cannot_change_them():
    server = Read(M + "<Macro I> ; Include x ; </Macro>", "macro")
    own = "Use M 1 ; UndefMacro M ; " + M.replace("A", "B") + "Use M 2"
    assert Read(own, "macro", outer=server).text == "SetEnv A 1 ; SetEnv B 2"
    assert Read("Use M 3", "macro", outer=server).text == "SetEnv A 3"
    assert "not allowed in a .htaccess" in Read("Use I", "macro", outer=server).errors[0]


def chain(length, body):
    macros = (f"<Macro M{n + 1} $a> ; {body.format(n=n)} ; </Macro> ; " for n in range(length))
    return "<Macro M0 $a> ; SetEnv A $a ; </Macro> ; " + "".join(macros) + f"Use M{length} x"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (chain(30, "Use M{n} $a ; Use M{n} $a"), "more than the limit of 1,000 lines"),
        (chain(30, "Use M{n} $a$a$a$a"), "longer than the limit"),
        (chain(50, "Use M{n} $a"), "nested more than 40"),
    ],
    ids=["many", "long", "deep"],
)
def test_expansion_has_limits(text, said, monkeypatch):
    monkeypatch.setattr(limits, "MACRO_LINES", 1000)
    [error] = Read(text, "macro").errors
    assert said in error
    off = Read(text)
    assert not off.errors
    assert said in off.said[0]
