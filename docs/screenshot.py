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

ARGUMENTS = [*(f"thesis/{number}" for number in (7, 20, 21, 9)), "--method=ga,dec,psfdec", "--runs=200"]
SHOWN_CELL, SHOWN_FROM_GENERATION = ("thesis/21", "psfdec-pfp"), 100


async def photograph(study, job):
    app = TorchdecApp(build_parser("torchdec-tui", "").parse_args([]), folder=study)
    async with app.run_test(size=(144, 42)) as pilot:
        while True:
            assert job.poll() is None, "the cell was over before it was seen; give it more runs"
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
            asyncio.run(photograph(study, job))
        finally:
            job.kill()
