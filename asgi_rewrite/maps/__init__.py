"""RewriteMap providers, one to a file."""
