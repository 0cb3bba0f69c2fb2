"""Rules and conditions: compiling them, running a list of them, and skipping those that cannot match."""
