"""The functions that Ipopt needs of a formula whose long sums have been taken out, by the chain rule."""

from typing import Any

import casadi
from casadi import DM, MX

from ..tape.long_sums import Factored

_DENSE_SHARE = 0.5  # of a matrix's entries. With more, its zeros cost less than looking for them does
_BLAS = ("classic",) if hasattr(casadi.GlobalOptions, "setDefaultBlas") else ()  # CasADi 3.7 has only its own loops


def through_sums(functions: dict[str, Any], parts: Factored) -> dict[str, Any]:
    """`functions` take variables that begin with x and end with the sums. Those returned do without the sums."""
    (count, size), nlp = parts.matrix.shape, functions["nlp"]
    kept = nlp.size1_in(0) - count
    is_dense = parts.matrix.nnz > _DENSE_SHARE * count * size
    matrix = DM(parts.matrix.toarray() if is_dense else parts.matrix)
    forwards = MX(matrix)
    z, params = MX.sym("z", kept), MX.sym("p", nlp.size1_in(1))
    weight, multipliers = MX.sym("weight"), MX.sym("multipliers", nlp.size1_out(1))
    point = casadi.vertcat(z, forwards @ z[:size] + DM(parts.offsets)), params

    def widened(block: MX) -> MX:
        """From a column for each of x to one for each of z."""
        return casadi.horzcat(block, MX(block.shape[0], kept - size))

    def chained(slopes: MX) -> MX:
        return slopes[:, :kept] + widened(slopes[:, kept:] @ forwards)

    (f, gradient), (g, jacobian) = functions["grad_f"](*point), functions["jac_g"](*point)
    upper = functions["hess_lag"](*point, weight, multipliers)
    mixed, bends = widened(upper[:kept, kept:] @ forwards), casadi.triu2symm(upper[kept:, kept:])
    curved = sorted(set(bends.sparsity().row()))  # a sum that enters linearly would only add zeros
    between = casadi.mtimes(MX(matrix[curved, :].T), bends[curved, curved] @ MX(matrix[curved, :]), *_BLAS)
    between = casadi.diagcat(casadi.triu(between), MX(kept - size, kept - size))
    hessian = upper[:kept, :kept] + casadi.triu(mixed + mixed.T) + between
    return {
        "nlp": casadi.Function("nlp", [z, params], nlp(*point), ["x", "p"], ["f", "g"]),
        "grad_f": casadi.Function("grad_f", [z, params], [f, chained(gradient.T).T]),
        "jac_g": casadi.Function("jac_g", [z, params], [g, chained(jacobian)]),
        "hess_lag": casadi.Function("hess_lag", [z, params, weight, multipliers], [hessian]),
    }
