"""Finding the random generators that functions can reach, without running any of their code."""

import dis
import gc
import itertools
import pickle
import random
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import torch

from ..errors import is_user_s_file

_MOST_OBJECTS, _MOST_ITEMS = 200, 50  # that are looked into, and of one container
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)
_PLAIN = (str, bytes, int, float, type(None), np.ndarray, np.generic, torch.Tensor, ModuleType, random.SystemRandom)
_MAKERS = frozenset({"default_rng", "RandomState", "Random"})
_DRAWERS = frozenset({"random", "rand", "randn"})  # names by which code reaches a global generator
_SEEDERS = frozenset({"seed", "manual_seed"})


class Generators:
    """The global ones of torch and NumPy, and those that the `functions` name or hold.

    Python's own counts only if they name it, since other threads draw from it too. If the functions `run_elsewhere`,
    none is seen to move, and one that their code names is taken to.
    """

    def __init__(self, functions: Iterable[Any], run_elsewhere: bool = False) -> None:
        self._all: list[Any] = [torch.default_generator, *torch.cuda.default_generators, np.random]
        self._run_elsewhere = run_elsewhere
        self._are_reseeded = self._has_unseeded = self._is_one_named = False
        waiting, seen = deque(functions), set[int]()
        while waiting and len(seen) < _MOST_OBJECTS:
            if id(each := waiting.popleft()) not in seen and not issubclass(type(each), _PLAIN):
                seen.add(id(each))
                waiting.extend(self._inside(each))

    def _inside(self, holder: Any) -> Iterable[Any]:
        kind = type(holder)  # `isinstance` would run the object's own attribute hooks
        if issubclass(kind, _GENERATORS):
            self._all.append(holder)
            return ()
        if kind is FunctionType:
            return self._named_by(holder)
        if issubclass(kind, type):
            return [each for each in vars(holder).values() if type(each) is FunctionType and _is_user_s(each)]
        if kind is BuiltinFunctionType:
            return [holder.__self__]
        is_large = kind in (list, tuple, dict, set, deque) and len(holder) > _MOST_ITEMS
        return () if is_large else gc.get_referents(holder)[:_MOST_ITEMS]

    def _named_by(self, function: FunctionType) -> list[Any]:
        held = [*(function.__closure__ or ()), function.__defaults__, function.__kwdefaults__]
        if not _is_user_s(function):
            return held
        codes = list(_with_inner(function.__code__))
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        self._are_reseeded |= not _SEEDERS.isdisjoint(names)
        self._has_unseeded |= not _MAKERS.isdisjoint(names) and any(map(_makes_unseeded, codes))
        named = list(map(function.__globals__.get, names))
        direct = [*named, *gc.get_referents(*(function.__closure__ or ()))]
        self._is_one_named |= any(issubclass(type(each), _GENERATORS) for each in direct) or not _DRAWERS.isdisjoint(
            names
        )
        return [*held, *named, *(vars(each).get(name) for each in named if type(each) is ModuleType for name in names)]

    def states(self) -> list[Any]:
        return [_state_of(each) for each in self._all]

    def were_drawn_from(self, since: list[Any]) -> bool:
        """Since these `states`; or it is plain that the code makes a generator without a seed.

        Code that seeds a generator does not count, since it may draw the same numbers for the same point.
        """
        have_moved = self._is_one_named if self._run_elsewhere else not all(map(_are_equal, since, self.states()))
        return self._has_unseeded or (have_moved and not self._are_reseeded)

    def has_drawn_outside_torch(self, since: list[Any]) -> bool:
        """Since these `states`, as far as that shows."""
        states = zip(self._all, since, self.states(), strict=True)
        others = [(then, now) for each, then, now in states if not isinstance(each, torch.Generator)]
        return self._has_unseeded or not all(itertools.starmap(_are_equal, others))

    @contextmanager
    def restored(self) -> Iterator[None]:
        """What is drawn inside is drawn again afterwards."""
        states = self.states()
        try:
            yield
        finally:
            for generator, state in zip(self._all, states, strict=True):
                _set_state(generator, state)


def _is_user_s(function: FunctionType) -> bool:
    """One that was typed at a prompt has no file."""
    return (name := function.__code__.co_filename) in ("<stdin>", "<string>") or is_user_s_file(name)


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _makes_unseeded(code: CodeType) -> bool:
    """Whether it loads a maker of generators, and at once calls that with no argument."""
    steps = (step for step in dis.get_instructions(code) if step.opname not in ("PUSH_NULL", "PRECALL"))
    return any(
        load.opname != "LOAD_CONST" and load.argval in _MAKERS and call.opname == "CALL" and not call.arg
        for load, call in itertools.pairwise(steps)
    )


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, random.Random):
        return generator.getstate()
    return generator.get_state() if isinstance(generator, torch.Generator) else generator.get_state(legacy=False)


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, torch.Tensor):
        return torch.equal(first, second)
    return pickle.dumps(first) == pickle.dumps(second) if isinstance(first, dict) else bool(first == second)
