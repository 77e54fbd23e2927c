"""The organisers' shifts and matrices for CEC 2017, which are read from the user's own copy."""

import math
import os
from pathlib import Path

from torchdec import ProblemError

VARIABLE = "TORCHDEC_CEC2017"
_ADVICE = (
    "download 'CEC2017-Constr-C++Sept 2024.zip' from github.com/P-N-Suganthan/CEC2017, unpack it, "
    f"and set {VARIABLE} to its folder inputData"
)


def data_folder() -> Path:
    if not (named := os.environ.get(VARIABLE)):
        raise ProblemError(f"the CEC 2017 problems need the organisers' data: {_ADVICE}")
    folder = Path(named).expanduser()
    if not folder.is_dir():
        raise ProblemError(f"{VARIABLE} is {named}, which is no folder: {_ADVICE}")
    return next((folder / inner for inner in ("inputData", "data") if (folder / inner).is_dir()), folder)


def _numbers(path: Path) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, path.read_text("utf-8-sig").split()))
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}; {_ADVICE}") from None
    except ValueError:
        raise ProblemError(f"{path} is damaged: it has something other than numbers") from None
    if not all(map(math.isfinite, numbers)):
        raise ProblemError(f"{path} is damaged: a number is not finite")
    return numbers


def read_shift(number: int, size: int) -> tuple[float, ...]:
    path = data_folder() / f"shift_data_{number}.txt"
    if len(shift := _numbers(path)) < size:
        raise ProblemError(f"{path} is damaged: it has {len(shift)} numbers, and {size} are needed")
    return shift[:size]


def read_matrix(stem: str, size: int) -> tuple[tuple[float, ...], ...]:
    path = data_folder() / f"{stem}_D{size}.txt"
    if len(entries := _numbers(path)) != size * size:
        raise ProblemError(f"{path} is damaged: it has {len(entries):,} numbers, not {size} x {size}")
    return tuple(entries[row * size : (row + 1) * size] for row in range(size))
