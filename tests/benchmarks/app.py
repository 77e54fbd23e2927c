"""The app beside the headless command on the thesis suite, and how soon it answers a key. It needs tmux.

python tests/benchmarks/app.py
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

import torchdec

ARGUMENTS = ["thesis", "--method", "psfdec-pfp"]


def tmux(*arguments):
    command = ["tmux", "-u", "-S", f"{FOLDER}/socket", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def seconds_until(condition, interval):
    began = time.perf_counter()
    while not condition(tmux("capture-pane", "-p")):
        time.sleep(interval)
    return time.perf_counter() - began


def key_delay(key, condition):
    began = time.perf_counter()
    tmux("send-keys", key)
    seconds_until(condition, 0.005)
    return time.perf_counter() - began


with tempfile.TemporaryDirectory() as FOLDER:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "torchdec.run", *ARGUMENTS, f"--out={FOLDER}/headless"], capture_output=True, check=True
    )
    headless = time.perf_counter() - began
    print(f"headless: {headless:.0f} s, {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB at peak")

    began, delays = time.perf_counter(), []
    tmux(
        "new-session",
        "-d",
        "-x160",
        "-y48",
        Path(sys.executable).with_name("torchdec-tui"),
        *ARGUMENTS,
        f"--out={FOLDER}/app",
    )
    try:
        seconds_until(lambda screen: "running" in screen, 0.5)
        for _ in range(8):
            time.sleep(1.3)
            delays.append(key_delay("p", lambda screen: "PAUSED" in screen))
            delays.append(key_delay("p", lambda screen: "PAUSED" not in screen))
        seconds_until(lambda screen: "results of" in screen, 0.5)
    finally:
        tmux("kill-server")
    ratio = (time.perf_counter() - began) / headless
    first, second = (torchdec.load_study(f"{FOLDER}/{name}").results for name in ("headless", "app"))
    same = all(torch.equal(first[cell].x, second[cell].x) for cell in first)
    print(f"app: {ratio:.2f} times as long; same numbers: {same}")
    print(f"keys: median {sorted(delays)[len(delays) // 2]:.2f} s, slowest {max(delays):.2f} s")
