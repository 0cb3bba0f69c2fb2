"""A map program that answers with the key and its process id, and misbehaves when the key says so."""

import os
import signal
import sys
import time

for line in sys.stdin:
    key = line.removesuffix("\n")
    if key == "crash":
        sys.exit(1)
    if key == "stubborn":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if key == "noisy":
        sys.stderr.write("complaint\n" + "x" * 200_000 + "\n")
    time.sleep({"hang": 600, "slow": 0.2}.get(key, 0))
    print(f"{key}@{os.getpid()}" + "\nextra" * (key == "twice"), flush=True)
    if key == "late":
        time.sleep(0.1)
        print("extra", flush=True)
    if key == "stubborn":
        time.sleep(600)
