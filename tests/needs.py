"""Marks for tests that need a program from outside Python. With CI set, a missing one is a failure."""

import glob
import os
import shutil

import pytest


def find(name):
    places = [os.environ.get("PATH", ""), "/usr/sbin", *sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)]
    return shutil.which(name, path=os.pathsep.join(places))


def _needs(present, packages):
    return pytest.mark.skipif(not present and not os.environ.get("CI"), reason=f"needs Debian's {packages}")


needs_apache = _needs(os.path.exists("/usr/lib/apache2/modules/mod_lua.so"), "apache2-bin")
needs_httxt2dbm = _needs(find("httxt2dbm"), "apache2-utils")
needs_tomcat = _needs(
    find("javac") and glob.glob("/usr/share/java/tomcat10-catalina.jar"), "libtomcat10-java and a JDK"
)
needs_postgresql = _needs(find("initdb"), "postgresql")
needs_chromium = _needs(find("chromium") and find("chromedriver"), "chromium and chromium-driver")
needs_mariadb = _needs(find("mariadbd"), "mariadb-server")
