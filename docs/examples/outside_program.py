"""Driving another program, which sometimes hangs. Run it twice: the second time, the cache has every point."""

import subprocess
import sys

import torchdec

# This stands in for a simulator. It prints a weight and a deflection to six digits, and hangs on a very slender beam.
SIMULATOR = """
import sys, time
width, depth = map(float, sys.argv[1:])
if depth > 12 * width:
    time.sleep(3600)
print(f"{width * depth:.6g} {500 / (width * depth**3):.6g}")
"""


def simulate(x):
    width, depth = x
    command = [sys.executable, "-S", "-c", SIMULATOR, str(width), str(depth)]
    weight, deflection = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
    return weight, {"deflection": deflection - 1, "slenderness": depth - 4 * width}


problem = torchdec.from_callable(
    simulate,
    bounds={"width": (0.5, 5), "depth": (1, 10)},
    workers=2,
    timeout=2,
    on_error="skip",
    cache="beam-cache.sqlite",
)

if __name__ == "__main__":
    print(torchdec.solve(problem, torchdec.Surrogate(batch=2), seed=0, stop=torchdec.Stop(max_evaluations=60)))
