"""What stands around the rules in Apache: virtual hosts, folders and sections, redirects, variables, access."""
