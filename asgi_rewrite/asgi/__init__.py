"""ASGI messages: the lifespan, our own responses, and additions to those of the application."""
