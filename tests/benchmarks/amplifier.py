"""A two-transistor amplifier with six E24 resistors, simulated by ngspice: the least supply power after 200 calls.

python tests/benchmarks/amplifier.py    (after `apt-get install ngspice`)

With real resistances the least is 7.29 mW.
"""

import re
import subprocess
import warnings
from statistics import median

import torchdec

E24 = [10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91]
OHMS = {
    "R1": (1e4, 1e6),
    "R2": (2e3, 2e5),
    "RC": (1e3, 4.7e4),
    "RE1": (10, 1e3),
    "RE2": (100, 1e4),
    "RE3": (470, 4.7e4),
}
SUPPLY_VOLTS, LOAD_OHMS = 12, 2e3
SEEDS, CALLS = range(10), 200
NETLIST = """amp
.model QN NPN(IS=6.7f BF=250 VAF=74 IKF=66m ISE=6.7f NE=1.4 RB=10 RC=1
+ CJC=3.6p MJC=.31 CJE=4.5p MJE=.26 TF=301p TR=239n)
VCC vcc 0 12
VS s 0 AC 1
RS s a 1k
C1 a b 10u
R1 vcc b {}
R2 b 0 {}
RC vcc c {}
RE1 e e2 {}
RE2 e2 0 {}
CE e2 0 470u
Q1 c b e QN
Q2 vcc c o QN
RE3 o 0 {}
C2 o out 47u
RL out 0 2k
CL out 0 30p
.control
op
print i(vcc) v(c) v(b) v(o)
ac dec 20 10k 1g
let g=db(v(out))
let g0=g[0]
let t=g0-3
let zin=mag(v(a)[0]/i(vs)[0])
print g0 zin
meas ac bw when g=t fall=1
quit
.endc
.end
"""


def simulate(x):
    """It raises a `KeyError` for the few designs whose gain never falls by 3 dB."""
    netlist = NETLIST.format(*x.tolist())
    printed = subprocess.run(["ngspice", "-b", "-n"], input=netlist, text=True, capture_output=True, check=False).stdout
    read = {name: float(value) for name, value in re.findall(r"^(\S+)\s*=\s*([-+.\de]+)\s*$", printed, re.MULTILINE)}
    return {
        "power": -1e3 * SUPPLY_VOLTS * read["i(vcc)"],
        "gain": read["g0"],
        "bandwidth": read["bw"],
        "input impedance": read["zin"],
        "swing down": read["v(c)"] - read["v(b)"],
        "swing up": SUPPLY_VOLTS - read["v(c)"],
        "drive": read["v(o)"] * LOAD_OHMS / (x[5] + LOAD_OHMS),
    }


def main():
    warnings.simplefilter("ignore")
    values = [each * 10**decade for decade in range(6) for each in E24]
    bounds = {
        name: torchdec.Choice([each for each in values if low <= each <= high]) for name, (low, high) in OHMS.items()
    }
    least = {"gain": 26, "bandwidth": 1.2e6, "input impedance": 1e4, "swing down": 1, "swing up": 1, "drive": 1}
    require = {name: (each, None) for name, each in least.items()}
    problem = torchdec.from_callable(simulate, bounds, minimize="power", require=require, on_error="skip")
    for label, method in {"auto": "auto", "auto's own searches": torchdec.Auto(local_solver="dense")}.items():
        stop = torchdec.Stop(max_evaluations=CALLS)
        answers = [torchdec.solve(problem, method, seed=seed, stop=stop).best for seed in SEEDS]
        powers = [each.fun if each.feasible else float("inf") for each in answers]
        print(f"{label}: {min(powers):.2f} to {max(powers):.2f} mW, with a median of {median(powers):.2f}")


if __name__ == "__main__":
    main()
