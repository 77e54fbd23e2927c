"""A Pyomo model, solved by the `torchdec` command, which must be on the PATH."""

import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.price = pyo.Var(bounds=(0, None))
model.machines = pyo.Var(domain=pyo.NonNegativeIntegers)
model.demand = pyo.Expression(expr=900 * pyo.exp(-model.price / 12))
model.profit = pyo.Objective(expr=(model.price - 4) * model.demand - 150 * model.machines, sense=pyo.maximize)
model.capacity = pyo.Constraint(expr=model.demand <= 40 * model.machines)

if __name__ == "__main__":
    results = pyo.SolverFactory("torchdec").solve(model, options={"runs": 8, "max_seconds": 10})
    print(results.solver.termination_condition, f"{model.price.value:.4f}", model.machines.value)
