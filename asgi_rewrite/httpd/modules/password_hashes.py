"""Checks a password against one of the hashes that htpasswd writes. The libraries come with the extra "passwords"."""

from __future__ import annotations

import base64
import hashlib
import hmac
import importlib.util
import re

from ...base.problems import Invalid

_LONGEST_PASSWORD = 512  # htpasswd takes 255 bytes, and SHA-crypt's work grows with the square
_BCRYPT_BYTES = 72
_SALT = rb"[./0-9A-Za-z]"
# The costs end where htpasswd's do, or at some seconds of work: a hash must not keep a thread for days.
_FORMATS = {
    "bcrypt": rb"\$2[aby]\$(0[4-9]|1[0-7])\$%b{53}" % _SALT,
    "apr_md5_crypt": rb"\$apr1\$%b{0,8}\$%b{22}" % (_SALT, _SALT),
    "md5_crypt": rb"\$1\$%b{0,8}\$%b{22}" % (_SALT, _SALT),
    "sha256_crypt": rb"\$5\$(rounds=[1-9][0-9]{3,6}\$)?%b{0,16}\$%b{43}" % (_SALT, _SALT),
    "sha512_crypt": rb"\$6\$(rounds=[1-9][0-9]{3,6}\$)?%b{0,16}\$%b{86}" % (_SALT, _SALT),
    "des_crypt": rb"%b{13}" % _SALT,
    "sha1": rb"\{SHA\}[+/0-9A-Za-z]{27}=",
}
_FORMAT = re.compile(b"|".join(b"(?P<%b>%b)" % (name.encode(), text) for name, text in _FORMATS.items())).fullmatch


def check_libraries() -> None:
    if not all(map(importlib.util.find_spec, ("bcrypt", "passlib"))):
        raise Invalid('a password file needs the extra "passwords"', "pip install 'asgi-rewrite[passwords]'")


def is_hash(stored: bytes) -> bool:
    """Anything else lets nobody in. That includes plain text, as with Apache on Unix."""
    return _FORMAT(stored) is not None


def matches(password: bytes, stored: bytes) -> bool:
    """Slow on purpose. Each comparison takes constant time."""
    found = _FORMAT(stored)
    if found is None or len(password) > _LONGEST_PASSWORD or 0 in password:
        return False
    if found.lastgroup == "sha1":
        return hmac.compare_digest(b"{SHA}" + base64.b64encode(hashlib.sha1(password).digest()), stored)
    try:
        if found.lastgroup == "bcrypt":
            import bcrypt

            return bcrypt.checkpw(password[:_BCRYPT_BYTES], stored)
        from passlib.handlers.des_crypt import des_crypt
        from passlib.handlers.md5_crypt import apr_md5_crypt, md5_crypt
        from passlib.handlers.sha2_crypt import sha256_crypt, sha512_crypt

        handlers = {own.name: own for own in (des_crypt, apr_md5_crypt, md5_crypt, sha256_crypt, sha512_crypt)}
        return bool(handlers[found.lastgroup].verify(password, stored))
    except ValueError:  # it only looked like a hash
        return False
