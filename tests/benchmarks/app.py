"""The app's speed: beside the headless command, as a watcher of one, and in answering keys. It needs tmux.

    python tests/benchmarks/app.py [main] [watched] [keys] [--turns K]

What is compared takes turns, since a shared machine's speed drifts.
"""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
import torch

import torchdec

MAIN_JOB = ["thesis", "--method=psfdec-pfp"]
WATCHED_JOB = ["thesis", "--method=dec,psfdec,fdec"]
LARGE_JOB = ["thesis", "--method=thesis"]  # 450 cells
PRESSES = 12
LONGEST_WAIT = 60  # seconds


def tmux(*arguments):
    command = ["tmux", "-u", "-S", f"{FOLDER}/socket", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def screen():
    return tmux("capture-pane", "-p", "-e")


def seconds_until(condition, interval):
    began = time.perf_counter()
    while not condition(screen()):
        assert time.perf_counter() - began < LONGEST_WAIT, screen()
        time.sleep(interval)
    return time.perf_counter() - began


def headless(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "torchdec.run", *arguments], capture_output=True, check=True)
    return time.perf_counter() - began


@contextlib.contextmanager
def running_app(*arguments):
    tmux("new-session", "-d", "-x160", "-y48", Path(sys.executable).with_name("torchdec-tui"), *arguments)
    try:
        yield psutil.Process(int(tmux("display-message", "-p", "#{pane_pid}")))
    finally:
        tmux("kill-session")
        time.sleep(0.5)


def summary(ratios):
    return f"{median(ratios):.2f} times as long ({', '.join(f'{each:.2f}' for each in ratios)})"


def main_job(turns):
    """From the start to the results screen."""
    ratios = []
    for turn in range(turns):
        alone = headless(*MAIN_JOB, f"--out={FOLDER}/alone{turn}")
        with running_app(*MAIN_JOB, f"--out={FOLDER}/app{turn}"):
            ratios.append(seconds_until(lambda text: "pub. mean" in text, 0.1) / alone)
    first, second = (torchdec.load_study(f"{FOLDER}/{name}0").results for name in ("alone", "app"))
    is_same = all(torch.equal(first[cell].x, second[cell].x) for cell in first)
    print(f"the main job in the app: {summary(ratios)} as the command's {alone:.1f} s; same numbers: {is_same}")


def watched(turns):
    """The app has started before the job, as it would have for most of a long one."""
    ratios, loads = [], []
    for turn in range(turns):
        alone, study = headless(*WATCHED_JOB, f"--out={FOLDER}/unwatched{turn}"), f"{FOLDER}/watched{turn}"
        headless("thesis/7", "--method=dec", f"--out={study}")
        with running_app(study) as app:
            seconds_until(lambda text: "Gap to" in text, 0.2)
            before, seconds = sum(app.cpu_times()[:2]), headless(*WATCHED_JOB, f"--out={study}")
            ratios.append(seconds / alone)
            loads.append((sum(app.cpu_times()[:2]) - before) / seconds)
    print(f"a watched job: {summary(ratios)} as {alone:.1f} s; the app took {median(loads):.1%} of one core")


def delay_of(key, has_answered):
    time.sleep(0.37)
    before, began = screen(), time.perf_counter()
    tmux("send-keys", key)
    seconds_until(lambda text: has_answered(before, text), 0.004)
    return time.perf_counter() - began


def cursor_has_moved(before, after):
    """Only the cursor's row has a background of its own."""
    rows = [re.findall(r"48;[\d;]+m(thesis/\d+ +\S+)", text) for text in (before, after)]
    return rows[0] != rows[1]


def showing(word, is_shown=True):
    return lambda before, after: (word in after) == is_shown


def press_keys(title, can_pause):
    delays = {"cursor": [delay_of(key, cursor_has_moved) for key in ["Up", "Up", "Down", "Down"] * (PRESSES // 4)]}
    pairs = {"results": ("r", "Escape", "results of"), "cell": ("Enter", "Escape", "Along")}
    for name, (key, back, word) in (pairs | ({"pause": ("p", "p", "PAUSED")} if can_pause else {})).items():
        delays[name] = []
        for _ in range(PRESSES // 2):
            delays[name].append(delay_of(key, showing(word)))
            delay_of(back, showing(word, False))  # a terminal waits to see whether Esc begins another key
    texts = (f"{name} {median(each):.3f} s (at worst {max(each):.3f})" for name, each in delays.items())
    print(f"keys, {title}: {', '.join(texts)}", flush=True)


def keys(turns):
    with running_app(*LARGE_JOB, f"--out={FOLDER}/large"):
        seconds_until(lambda text: re.search(r" \d\d+/450", text), 0.5)
        tmux("send-keys", "Home", *["Down"] * 5)
        press_keys("while the app solves 450 cells", can_pause=True)
    headless(*LARGE_JOB, f"--out={FOLDER}/large")
    with running_app(f"{FOLDER}/large"):
        seconds_until(lambda text: "Gap to" in text, 0.2)
        tmux("send-keys", *["Down"] * 5)
        press_keys("in the finished study", can_pause=False)


PARTS = {"main": main_job, "watched": watched, "keys": keys}
parser = argparse.ArgumentParser()
parser.add_argument("parts", nargs="*", default=list(PARTS))
parser.add_argument("--turns", type=int, default=7)
options = parser.parse_args()
with tempfile.TemporaryDirectory() as FOLDER:
    for part in options.parts:
        PARTS[part](options.turns)
