"""asgi-rewrite play: a page, its server, and the sealed process in which typed rules run."""
