"""Make docs/live.svg, the README's picture, from a real job: python docs/screenshot.py"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from torchdec_tui.app import TorchdecApp

from torchdec.cli.options import build_parser

ARGUMENTS = [*(f"thesis/{number}" for number in (7, 20, 9, 21)), "--method=ga,dec,psfdec"]
SHOWN_CELL, SHOWN_FROM_GENERATION = ("thesis/9", "psfdec-pfp"), 200
LONGEST_WAIT = 300  # seconds


async def photograph(study):
    app = TorchdecApp(build_parser("torchdec-tui", "").parse_args([]), folder=study)
    async with app.run_test(size=(144, 42)) as pilot:
        while True:
            await pilot.pause(0.05)
            look, plots = app.screen.look, app.screen.plots
            frame = look and look.frames.get(SHOWN_CELL)
            if frame and frame.result.generations.max() >= SHOWN_FROM_GENERATION and plots.is_drawn:
                break
        Path(__file__).with_name("live.svg").write_text(app.export_screenshot(title="torchdec-tui"), encoding="utf-8")


with tempfile.TemporaryDirectory() as folder:
    study = Path(folder) / "study"
    command = [sys.executable, "-m", "torchdec.run", *ARGUMENTS, f"--out={study}"]
    slowly = os.environ | {"TORCHDEC_KERNELS": "0"}  # with them, the cell would be over between two looks
    with subprocess.Popen(command, env=slowly, stdout=subprocess.DEVNULL) as job:
        try:
            while not (study / "job.json").exists() and job.poll() is None:
                time.sleep(0.1)
            asyncio.run(asyncio.wait_for(photograph(study), LONGEST_WAIT))
        finally:
            job.kill()
