// Comparing points: `kernels/ranking.py`.

// f if a point is feasible, and else infinity; then G, or under SFP f + R G.
struct Keys {
  real cost, penalised;
};

HELPER bool beats(Keys one, Keys other) { return one.cost < other.cost || one.penalised < other.penalised; }

// Of equal keys the lower index goes first. That order is total, so it does not matter in which order points are met.
struct Ranked {
  Keys keys;
  int index;
};

HELPER bool precedes(Ranked one, Ranked other) {
  return one.index < other.index ? !beats(other.keys, one.keys) : beats(one.keys, other.keys);
}

// G, which is infinite where f is not finite or a constraint is NaN.
HELPER real total_violation(const Job& job, Column outputs) {
  const int first_equality = 1 + job.inequalities, equalities = job.outputs - first_equality;
  const auto excess = [](real value) { return value <= 0 ? real(0) : value; };
  const auto of_inequality = [&](int row) { return excess(outputs[1 + row]); };
  const auto of_equality = [&](int row) { return excess(magnitude(outputs[first_equality + row]) - job.tolerance); };
  real total = outputs[0] - outputs[0];
  if (job.inequalities) total += fold(of_inequality, job.inequalities);
  if (equalities) total += fold(of_equality, equalities);
  return total == total ? total : INF;
}

// What a point's outputs come to.
struct Values {
  real fun, violation;

  // By these the record is kept.
  HELPER Keys plain_keys() const { return {violation == 0 ? without_negative_zero(fun) : INF, violation}; }

  // By these members compete.
  HELPER Keys keys(const Job& job) const {
    if (!job.is_sfp) return plain_keys();
    const real penalised = fun + job.penalty_coefficient * violation;
    return {plain_keys().cost, violation == 0 ? -INF : penalised == penalised ? penalised : INF};
  }
};

HELPER Values values_of_point(const Run& run, int point) {
  return {run.room.batch_fun[point], run.room.batch_violation[point]};
}

HELPER Keys keys_of_member(const Run& run, int member) { return {run.room.cost[member], run.room.penalised[member]}; }

HELPER Ranked best_member(const Run& run) {
  Ranked best = {keys_of_member(run, 0), 0};
  ROLLED for (int member = 1; member < run.job.members; member++) {
    const Keys keys = keys_of_member(run, member);
    if (beats(keys, best.keys)) best = {keys, member};
  }
  return best;
}
