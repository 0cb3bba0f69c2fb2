"""One request: what the client sent, where a pass has got to, and what is left for the response."""
