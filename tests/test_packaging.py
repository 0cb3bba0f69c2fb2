import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_installed_outside_the_checkout(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        [requirement] = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--target", site)
    run(sys.executable, "-m", "pip", "install", *flags, requirement)
    (tmp_path / "r.conf").write_text("AddType a/b .c\nRewriteRule ^/a /b [R,L]\n")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import asgi_rewrite; print(asgi_rewrite.__file__)", **outside)
    assert "redirect 302 to http://localhost/b" in run(site / "bin/asgi-rewrite", "explain", "r.conf", "/a", **outside)
    assert (site / "asgi_rewrite/py.typed").exists()
    assert set(os.listdir(site / "asgi_rewrite/play/page")) == set(os.listdir(ROOT / "asgi_rewrite/play/page"))


@pytest.mark.parametrize(
    ("differences", "has_wheel"),
    [
        ({}, True),
        ({"sys_platform": "win32", "platform_machine": "ARM64"}, False),
        ({"platform_machine": "armv7l"}, False),
        ({"platform_machine": "x86"}, False),
        ({"python_version": "3.15"}, False),
        ({"platform_python_implementation": "PyPy"}, False),
    ],
)
def test_the_compiled_search_is_asked_for_only_where_it_has_a_wheel(differences, has_wheel):
    usual = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.12"}
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    names = {own.name for own in listed if not own.marker or own.marker.evaluate(usual | differences)}
    assert {name for name in names if "corasick" in name} == ({"pyahocorasick"} if has_wheel else set())
