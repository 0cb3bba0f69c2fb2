"""An upstream that writes its own bytes, for what no ASGI server would send."""

import contextlib
import socketserver
import threading
from http.client import parse_headers

CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
REFUSED = b"HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: Basic\r\n"
ANSWERS = {
    "/304": b"HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\nETag: x\r\n\r\n",
    "/204": b"HTTP/1.1 204 No Content\r\nContent-Length: 5\r\nETag: x\r\n\r\n",
    "/head": b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n",
    "/control": b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nX-Odd: a\x01b\r\n\r\n",
    "/401": REFUSED + b"Content-Length: 6\r\n\r\nlog in",
    "/401-chunked": REFUSED + b"Transfer-Encoding: chunked\r\n\r\n3\r\nlog\r\n3\r\n in\r\n0\r\n\r\n",
    "/401-empty": REFUSED + b"Content-Length: 0\r\n\r\n",
    "/401-huge": REFUSED + b"Content-Length: 2000000\r\n\r\n" + bytes(2_000_000),
}
LAST_WORDS = {
    "/half-chunked": CHUNKED + b"4\r\nhalf\r\n",
    "/half-sized": b"HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nhalf",
}


class Handler(socketserver.StreamRequestHandler):
    """Echoes the body. /fresh is answered only as the first request of a connection."""

    def handle(self):
        used = False
        with contextlib.suppress(ConnectionError):
            while line := self.rfile.readline():
                method, path, _ = line.decode().split()
                body = self.body(parse_headers(self.rfile))
                self.server.seen.append(f"{method} {path}")
                if path in LAST_WORDS or (path == "/fresh" and used):
                    self.wfile.write(LAST_WORDS.get(path, b""))
                    return
                self.wfile.write(ANSWERS.get(path, b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body) + body))
                used = True

    def body(self, headers):
        if "transfer-encoding" not in headers:
            return self.rfile.read(int(headers.get("content-length", 0)))
        body = b""
        while chunk := self.rfile.read(int(self.rfile.readline() or b"0", 16) + 2)[:-2]:
            body += chunk
        return body


@contextlib.contextmanager
def wire_upstream():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads, server.seen = True, []
        server.rule = f"RewriteRule ^/(.*) http://127.0.0.1:{server.server_address[1]}/$1 [P]"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()
