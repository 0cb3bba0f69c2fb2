import logging

logger = logging.getLogger("asgi_rewrite")
