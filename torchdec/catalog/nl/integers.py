"""Which variables are integers. An .nl file says so only by their order, and JuMP's order is not AMPL's."""

from collections.abc import Collection

from .header import Header


def integer_places(header: Header, in_objective: Collection[int], in_rows: Collection[int]) -> list[int] | None:
    """From the variables that the objective and the nonlinear rows list. None if the header's counts do not add up.

    The variables come in groups, each with its integers last. Those are the ones that are nonlinear in both
    constraints and objective, in constraints alone, in the objective alone, and the linear ones.
    """
    of_rows, of_objective, of_both = header.nonlinear
    ampl_s_groups = [(0, of_both), (of_both, of_rows), (of_rows, max(of_rows, of_objective))]
    groups = _jump_s_groups(header, set(in_objective), set(in_rows)) or ampl_s_groups
    groups.append((max(end for _, end in groups), header.variables))
    places: list[int] = []
    for (start, end), count in zip(groups, header.integers_by_group, strict=True):
        if not start <= end - count <= end <= header.variables:
            return None
        places += range(end - count, end)
    return places


def _jump_s_groups(header: Header, in_objective: set[int], in_rows: set[int]) -> list[tuple[int, int]] | None:
    """The first and the end of each nonlinear group, if the file is laid out as MathOptInterface writes it.

    That leaves the rows' own variables out of the objective's count, and puts the smaller of those two groups first.
    Its header has no comments, unlike AMPL's and Pyomo's.
    """
    of_rows, of_objective, of_both = header.nonlinear
    end = of_rows + of_objective - of_both
    if header.has_comments or not 0 <= of_both <= min(of_rows, of_objective) or end > header.variables:
        return None
    if of_objective > of_rows:
        rows, objective = (of_both, of_rows), (of_rows, end)
    else:
        objective, rows = (of_both, of_objective), (of_objective, end)
    if (in_rows, in_objective) != ({*range(of_both), *range(*rows)}, {*range(of_both), *range(*objective)}):
        return None
    return [(0, of_both), rows, objective]
