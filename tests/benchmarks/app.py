"""The app beside the headless command on the thesis suite, and how soon it answers a key. It needs tmux.

    python tests/benchmarks/app.py [TURNS]

The two take turns, beginning and ending with the command, since a shared machine's speed drifts.
"""

import contextlib
import re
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


def headless(out):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "torchdec.run", *ARGUMENTS, f"--out={out}"], capture_output=True, check=True)
    return time.perf_counter() - began


@contextlib.contextmanager
def running_app(*arguments):
    tmux("new-session", "-d", "-x160", "-y48", Path(sys.executable).with_name("torchdec-tui"), *arguments)
    try:
        yield
    finally:
        tmux("kill-session")


def app(out):
    """From the start to the results screen."""
    with running_app(*ARGUMENTS, f"--out={out}"):
        return seconds_until(lambda screen: "results of" in screen, 0.1)


def responsiveness():
    """During a longer job: the delays of keys, and the gaps between changes of the plots, which are in Braille."""
    with running_app("thesis/33", "--method=psfdec-pfp", "--max-generations=1000000", "--stall-generations=0"):
        seconds_until(plots, 0.1)
        gaps, delays = [], []
        for _ in range(8):
            drawn = plots(tmux("capture-pane", "-p"))
            gaps.append(seconds_until(lambda screen, drawn=drawn: plots(screen) != drawn, 0.02))
        for _ in range(8):
            time.sleep(0.7)
            delays.append(key_delay("p", lambda screen: "PAUSED" in screen))
            delays.append(key_delay("p", lambda screen: "PAUSED" not in screen))
    return delays, gaps


def plots(screen):
    return re.findall("[\u2801-\u28ff]", screen)


with tempfile.TemporaryDirectory() as FOLDER:
    before = headless(f"{FOLDER}/headless")
    print(f"headless: {before:.1f} s, {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB at peak")
    for turn in range(int(sys.argv[1]) if sys.argv[1:] else 1):
        seconds, after = app(f"{FOLDER}/app{turn}"), headless(f"{FOLDER}/headless{turn}")
        first, second = (torchdec.load_study(f"{FOLDER}/{name}").results for name in ("headless", f"app{turn}"))
        same = all(torch.equal(first[cell].x, second[cell].x) for cell in first)
        print(f"app: {seconds:.1f} s, {2 * seconds / (before + after):.2f} times as long; same numbers: {same}")
        print(f"headless: {after:.1f} s", flush=True)
        before = after
    delays, gaps = responsiveness()
    print(f"plots: the longest wait for a change is {max(gaps):.2f} s")
    print(f"keys: median {sorted(delays)[len(delays) // 2]:.2f} s, slowest {max(delays):.2f} s")
