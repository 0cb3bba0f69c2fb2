import os
import subprocess
import sys
from pathlib import Path

import pytest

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
