"""Holding the CUDA back end to the CPU's bits. The tests take a few of these cases, and `cuda_bits.py` many."""

import math
import random
import warnings
from dataclasses import replace

import torch
from emulated_cuda import kernel_form
from hypothesis import strategies as st
from kit import assert_same

from torchdec import DE, DEC, Problem, Stop, solve
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup
from torchdec.kernels.tape.opcodes import Op
from torchdec.problem.problem import ConstraintNames
from torchdec.tape.graph import Formula, Graph
from torchdec.tape.in_torch import evaluate
from torchdec.tape.meanings import OPERATIONS
from torchdec.tape.tape import Tape

VARIANTS = [f"{kind}-{penalty}" for kind in ("dec", "fdec", "psdec", "psfdec") for penalty in ("sfp", "pfp")]
OWN_FUNCTIONS = {Op.SIN, Op.COS, Op.EXP, Op.LOG}
# A real GPU rounds the others in its own way. The stand-in takes them from the C library, as the CPU's kernels do.
SAME_BITS = [
    op for op, each in OPERATIONS.items() if each.is_exact or op in OWN_FUNCTIONS or not torch.cuda.is_available()
]


def assert_same_on_cuda(problem, method, is_specialised=False, rounds_alike=True, **options):
    """Returns the result. A warning from the back end would hide its failure, so it is an error.

    Unless a real GPU `rounds_alike`, it is held to the CPU only by the back end's own check.
    """
    with warnings.catch_warnings(), kernel_form(is_specialised):
        warnings.filterwarnings("error", "the CUDA|not recording|the tape")
        warnings.filterwarnings("ignore", "the (objective|equality)|.* saw only one value")
        found, expected = (solve(problem, method, device=device, **options) for device in ("cuda", "cpu"))
    assert found.backend == ("cuda" if expected.backend == "cpu" else expected.backend)
    if rounds_alike or not torch.cuda.is_available():
        assert_same(found, expected)
    return found


def has_same_bits(problem):
    """Whether a built-in problem's tape has no function that this machine's GPU rounds otherwise."""
    driver = Driver.fresh(make_setup(problem, "dec"))
    driver.advance()
    return OPERATIONS.keys() & set(driver.evaluator.tape.program[0][:, 0].tolist()) <= set(SAME_BITS)


SHARE = st.sampled_from([0.0, 0.3, 0.9, 1.0])
OPERATORS = {
    "population": st.sampled_from([4, 7, 32, 33, 101, 300]),
    "mutation": st.sampled_from(["rand", "best", "rand-to-best"]),
    "crossover": st.sampled_from(["binomial", "exponential"]),
    "crossover_rate": SHARE,
    "scale_min": st.sampled_from([0.0, 0.4]),
    "scale_max": st.sampled_from([0.4, 1.0, 2.0]),
    "negative_scale": st.booleans(),
    "best_weight": st.sampled_from([0.3, 1.7]),
    "repair": st.sampled_from(["redraw", "clip", "reflect", "midpoint"]),
}
PARTS = {
    "penalty": st.sampled_from(["sfp", "pfp"]),
    "penalty_coefficient": st.sampled_from([0.1, 1e4]),
    "filter": st.booleans(),
    "filter_capacity": st.sampled_from([2, 5, 64, 400]),
    "filter_limit": st.sampled_from([None, 0.0, 0.3, math.inf]),
    "filter_upkeep": st.booleans(),
    "poll": st.booleans(),
    "poll_interval": st.sampled_from([1, 3, 20]),
    "poll_share": SHARE,
    "poll_step": st.sampled_from([0.1, 3.0]),
}


@st.composite
def _decs(draw):
    method = draw(st.builds(DEC, **OPERATORS, **PARTS, poll_sample=st.just(2)))
    return replace(method, poll_sample=min(draw(st.sampled_from([2, 5, 9])), method.population))


METHODS = st.one_of(_decs(), _decs(), _decs(), st.builds(DE, **OPERATORS))
STOPS = st.sampled_from(
    [
        Stop(max_generations=24, stall_generations=0),
        Stop(max_generations=40, stall_generations=4, stall_tolerance=0.05),
        Stop(max_generations=30, target=0.1, stall_generations=9, stall_tolerance=0),
        Stop(max_evaluations=911),
    ]
)


def problem_of_formula(formula, inequalities, bounds, **options):
    """As a model file gives it: there is nothing to record."""
    equalities = len(formula.outputs) - 1 - inequalities

    def part(first, count):
        return (lambda x, p: evaluate(formula, x, p)[..., first : first + count]) if count else None

    problem = Problem(
        lambda x, p: evaluate(formula, x, p)[..., 0],
        bounds,
        inequalities=part(1, inequalities),
        equalities=part(1 + inequalities, equalities),
        **options,
    )
    names = (
        tuple(f"{letter}{row + 1}" for row in range(count))
        for letter, count in zip("gh", (inequalities, equalities), strict=True)
    )
    problem.formula, problem.is_pure = (Tape(formula), ConstraintNames(*names)), True
    return problem


def random_problem(seed, has_constraints):
    """A sweep of three on a random tape, with boxes of their own and some integers."""
    rng, graph = random.Random(seed), Graph(10_000)
    size = rng.choice([1, 2, 3, 5, 9, 23, 140])
    nodes = [graph.leaf(Op.INPUT, k) for k in range(size)] + [graph.leaf(Op.PARAM, k) for k in range(2)]
    nodes += [graph.constant(rng.choice([0.0, -0.0, 1.0, -1.0, 0.3, 2.5])) for _ in range(3)]
    for _ in range(rng.randint(3, 40)):
        op = rng.choice([Op.ADD, Op.SUB, Op.MUL] if rng.random() < 0.6 else SAME_BITS)
        nodes.append(graph.apply(op, *rng.choices(nodes, k=3 if op == Op.WHERE else 2 if op < Op.WHERE else 1)))
    inequalities, equalities = (rng.choice(each) * has_constraints for each in ([0, 1, 3, 7, 13], [0, 0, 1, 5]))
    bowl = graph.chain(Op.ADD, [graph.apply(Op.MUL, x, x) for x in nodes[:size]])
    outputs = [graph.apply(Op.ADD, bowl, nodes[-1])]
    outputs += [graph.shifted(rng.choice(nodes), -rng.uniform(0, 1.5)) for _ in range(inequalities + equalities)]
    return problem_of_formula(
        Formula(graph.nodes, outputs, size),
        inequalities,
        [[(-2, 1 + run)] * size for run in range(3)],
        integrality=[rng.random() < 0.2 for _ in range(size)],
        params={"p": [[rng.uniform(-1, 1), run] for run in range(3)]},
        equality_tolerance=0.5,
        best_known=1,
    )
