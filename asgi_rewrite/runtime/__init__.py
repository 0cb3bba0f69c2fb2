"""Loading, reloading and awaiting: what runs requests through the compiled rules."""
