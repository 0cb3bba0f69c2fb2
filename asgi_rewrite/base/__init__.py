"""What every other folder builds on: URLs and hosts as bytes, problems, files on disk, event loops."""
