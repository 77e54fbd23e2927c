"""Make docs/live.svg, the README's picture, from a real run: python docs/screenshot.py"""

import asyncio
import os
from pathlib import Path

from torchdec_tui.app import TorchdecApp

from torchdec.cli.options import build_parser

ARGUMENTS = [*(f"thesis/{number}" for number in (7, 13, 20, 38, 9)), "--method=dec,psfdec", "--filter-upkeep"]
LONGEST_WAIT = 120  # seconds


async def main():
    app = TorchdecApp(build_parser("torchdec-tui", "").parse_args(ARGUMENTS))
    async with app.run_test(size=(144, 42)) as pilot:
        while True:
            await asyncio.sleep(0.02)
            frame = getattr(app.screen, "_frame", None)
            is_last_cell = frame and (frame.result.problem, frame.result.method) == ("thesis/9", "psfdec-pfp")
            if is_last_cell and frame.result.generations.max() > 150:
                break
        app.screen._redraw()
        await pilot.pause()
        Path(__file__).with_name("live.svg").write_text(app.export_screenshot(title="torchdec-tui"), encoding="utf-8")
    app.session.stop(5)


os.environ["TORCHDEC_KERNELS"] = "0"  # with them, the last cell would be over between two frames
asyncio.run(asyncio.wait_for(main(), LONGEST_WAIT))
