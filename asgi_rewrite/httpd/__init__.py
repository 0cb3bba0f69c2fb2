"""What stands around the rules in Apache: virtual hosts, folders, sections, the order of a pass, and the modules."""
