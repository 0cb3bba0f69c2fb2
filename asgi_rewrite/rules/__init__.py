"""Rules and conditions: reading them, compiling a list of them to functions, and skipping those that cannot match."""
