"""Functions of torch that the recorder follows as the simpler ones of which they are made.

Each has the arguments of its namesake that a tape supports. The recorder refuses a call that raises here.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn.functional import softplus

_SELU_ALPHA, _SELU_SCALE = 1.6732632423543772, 1.0507009873554805
_FEWEST_POINTS_BY_PRODUCTS = 26  # for `cdist`
_LEAST_LOG = -100  # in `binary_cross_entropy`


def _pad(input: Tensor, pad: Sequence[int], mode: str = "constant", value: float | None = None) -> Tensor:
    for place in range(len(pad) // 2):
        axis, length = -1 - place, input.shape[-1 - place]
        wanted = torch.arange(-pad[2 * place], length + pad[2 * place + 1], device=input.device)
        sources = {"circular": wanted % length, "reflect": length - 1 - (length - 1 - wanted.abs()).abs()}
        source = wanted.clamp(0, length - 1) if mode in ("constant", "replicate") else sources[mode]
        input = input.index_select(axis, source)
        if mode == "constant":
            input = input.masked_fill((source != wanted).view(-1, *[1] * place), value or 0)
    return input


def _cdist(x1: Tensor, x2: Tensor, p: float = 2.0, compute_mode: str = "use_mm_for_euclid_dist_if_necessary") -> Tensor:
    gaps, is_many = x1.unsqueeze(-2) - x2.unsqueeze(-3), max(x1.shape[-2], x2.shape[-2]) >= _FEWEST_POINTS_BY_PRODUCTS
    if p != 2 or compute_mode.startswith("donot") or not (is_many or compute_mode.endswith("dist")):
        return cast(Tensor, torch.norm(gaps, p, -1))
    # Here torch expands the square, and loses digits. The last term is zero, but shows the check of a tape how many.
    one, other = x1.square().sum(-1).unsqueeze(-1), x2.square().sum(-1).unsqueeze(-2)
    return (gaps.square().sum(-1) + ((one + other) - (other + one))).sqrt()


def _pdist(input: Tensor, p: float = 2) -> Tensor:
    first, second = torch.triu_indices(len(input), len(input), 1, device=input.device)
    return cast(Tensor, torch.norm(input[first] - input[second], p, -1))


def _cross(input: Tensor, other: Tensor, dim: int = -1) -> Tensor:
    return input.roll(-1, dim) * other.roll(1, dim) - input.roll(1, dim) * other.roll(-1, dim)


def _trapezoids(y: Tensor, x: Tensor | None, dx: float, dim: int) -> Tensor:
    """Along the last axis."""
    y = y.movedim(dim, -1)
    widths = dx if x is None else x.diff() if x.ndim == 1 else x.movedim(dim - y.ndim * (dim >= 0), -1).diff()
    return (y[..., 1:] + y[..., :-1]) * widths / 2


def _tensordot(a: Tensor, b: Tensor, dims: Any = 2) -> Tensor:
    own, theirs = (range(-dims, 0), range(dims)) if isinstance(dims, int) else dims
    count = len(own)
    a, b = a.movedim(tuple(own), tuple(range(-count, 0))), b.movedim(tuple(theirs), tuple(range(count)))
    summed = math.prod(b.shape[:count])
    product = a.clone().reshape(-1, summed) @ b.clone().reshape(summed, -1)
    return product.reshape((*a.shape[: a.ndim - count], *b.shape[count:]))


def _triangle(keep: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def triangle(input: Tensor, diagonal: int = 0) -> Tensor:
        everywhere = torch.ones(input.shape[-2:], dtype=torch.bool, device=input.device)
        return input.masked_fill(~keep(everywhere, diagonal), 0)

    return triangle


def _diag_embed(input: Tensor, offset: int = 0, dim1: int = -2, dim2: int = -1) -> Tensor:
    is_on_diagonal = torch.ones(input.shape[-1], dtype=torch.bool, device=input.device).diag_embed(offset)
    rows = _pad(input, (max(-offset, 0), max(offset, 0))).unsqueeze(-1)
    return torch.where(is_on_diagonal, rows, 0).movedim((-2, -1), (dim1, dim2))


def _times_log(log: Callable[[Tensor], Tensor]) -> Callable[..., Tensor]:
    def product(input: Any, other: Any) -> Tensor:
        like = other if isinstance(other, Tensor) else input
        input, other = (each if isinstance(each, Tensor) else like.new_tensor(each) for each in (input, other))
        return torch.where((input == 0) & ~other.isnan(), 0, input * log(other))

    return product


def _gelu(input: Tensor, approximate: str = "none") -> Tensor:
    if approximate == "tanh":
        return input * (1 + (math.sqrt(2 / math.pi) * (input + 0.044715 * input**3)).tanh()) / 2
    return input * (1 + (input * math.sqrt(0.5)).erf()) / 2


def _elu(input: Tensor, alpha: float = 1.0) -> Tensor:
    return torch.where(input > 0, input, alpha * input.expm1())


def _log_sigmoid(input: Tensor) -> Tensor:
    return torch.where(input > 0, -(-input).exp().log1p(), input - input.exp().log1p())


def _huber(gap: Tensor, delta: float) -> Tensor:
    return torch.where(gap.abs() < delta, gap.square() / 2, delta * (gap.abs() - delta / 2))


def _cross_entropy(input: Tensor, target: Tensor, ignore_index: int, label_smoothing: float) -> Tensor:
    if label_smoothing or ignore_index >= 0:
        raise ValueError("it smooths or ignores labels")
    surprises = input.logsumexp(1, keepdim=True) - input
    return (surprises * target).sum(1) if target.is_floating_point() else surprises.gather(1, target[:, None])[:, 0]


def _loss(each: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def loss(input: Tensor, target: Tensor, reduction: str = "mean", **options: Any) -> Tensor:
        losses = each(input, target, **{name: value for name, value in options.items() if value is not None})
        return losses if reduction == "none" else {"mean": losses.mean, "sum": losses.sum}[reduction]()

    return loss


DECOMPOSITIONS: dict[str, Callable[..., Tensor]] = {
    "pad": _pad,
    "cdist": _cdist,
    "pdist": _pdist,
    "cross": _cross,
    "tensordot": _tensordot,
    "triu": _triangle(torch.triu),
    "tril": _triangle(torch.tril),
    "diag_embed": _diag_embed,
    "outer": lambda input, vec2: input.unsqueeze(-1) * vec2,
    "vecdot": lambda x, y, dim=-1: (x * y).sum(dim),
    "trace": lambda input: input.diagonal().sum(),
    "normalize": lambda input, p, dim, eps: input / input.norm(p, dim, keepdim=True).clamp_min(eps),
    **dict.fromkeys(("trapezoid", "trapz"), lambda y, x=None, dx=1.0, dim=-1: _trapezoids(y, x, dx, dim).sum(-1)),
    "cumulative_trapezoid": lambda y, x=None, dx=1.0, dim=-1: _trapezoids(y, x, dx, dim).cumsum(-1).movedim(-1, dim),
    "xlogy": _times_log(torch.log),
    "xlog1py": _times_log(torch.log1p),
    "logaddexp": lambda input, other: torch.stack(torch.broadcast_tensors(input, other), -1).logsumexp(-1),
    "log_softmax": lambda input, dim, _stacklevel=0, dtype=None: input - input.logsumexp(dim, keepdim=True),
    "ndtr": lambda input: (1 + (input * math.sqrt(0.5)).erf()) / 2,  # torch's own loses the lower tail likewise
    "gelu": _gelu,
    "elu": _elu,
    "celu": lambda input, alpha=1.0: torch.where(input > 0, input, alpha * (input / alpha).expm1()),
    "selu": lambda input: _SELU_SCALE * _elu(input, _SELU_ALPHA),
    "leaky_relu": lambda input, negative_slope=0.01: torch.where(input > 0, input, input * negative_slope),
    "hardtanh": lambda input, min_val=-1.0, max_val=1.0: input.clamp(min_val, max_val),
    "relu6": lambda input: input.clamp(0, 6),
    "hardsigmoid": lambda input: (input + 3).clamp(0, 6) / 6,
    "hardswish": lambda input: input * (input + 3).clamp(0, 6) / 6,
    "softsign": lambda input: input / (1 + input.abs()),
    "tanhshrink": lambda input: input - input.tanh(),
    "mish": lambda input: input * softplus(input, threshold=700).tanh(),
    "log_sigmoid": _log_sigmoid,
    "mse_loss": _loss(lambda input, target: (input - target).square()),
    "l1_loss": _loss(lambda input, target: (input - target).abs()),
    "huber_loss": _loss(lambda input, target, delta: _huber(input - target, delta)),
    "smooth_l1_loss": _loss(lambda a, b, beta: _huber(a - b, beta) / beta if beta else (a - b).abs()),
    "binary_cross_entropy": _loss(
        lambda a, b: (b - 1) * (-a).log1p().clamp_min(_LEAST_LOG) - b * a.log().clamp_min(_LEAST_LOG)
    ),
    "binary_cross_entropy_with_logits": _loss(lambda input, target: (1 - target) * input - _log_sigmoid(input)),
    "cross_entropy": _loss(_cross_entropy),
}
