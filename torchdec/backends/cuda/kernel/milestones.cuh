// A run's milestones: `kernels/milestones.py`. They stay in global memory, since only a new record touches them.
//
// The `batch` follows the run's first `before` points. Its point `best` beats the `record` of those.

// A target always belongs to the same thread.
HELPER void note_targets(const Run& run, int best, i64 before) {
  const Job& job = run.job;
  const real lowest = values_of_point(run, best).plain_keys().cost;
  EACH(target, job.target_count) {
    const i64 place = run.at(0, job.target_count, target);
    const real limit = job.reached_fun[place];
    if (job.reached_at[place] || lowest > limit) continue;
    int point = 0;
    ROLLED while (values_of_point(run, point).plain_keys().cost > limit) point++;
    job.reached_at[place] = before + point + 1;
    job.reached_fun[place] = values_of_point(run, point).fun;
  }
}

HELPER void note_budgets(const Run& run, const Batch& batch, int best, i64 before, Keys record) {
  const Job& job = run.job;
  i64 budget = FIRST_BUDGET;
  ROLLED for (int place = 0; place < BUDGET_COUNT; place++, budget *= BUDGET_RATIO) {
    const i64 end = budget - before;
    Ranked chosen = {record, end > best ? best : -1};
    ROLLED for (int point = 0; end <= best && point < end; point++) {
      const Keys keys = values_of_point(run, point).plain_keys();
      if (beats(keys, chosen.keys)) chosen = {keys, point};
    }
    if (chosen.index >= 0 && int(threadIdx.x) == chosen.index % job.threads) {
      const Column kept = {job.at_budgets + run.at(0, BUDGET_COUNT, place), job.runs * BUDGET_COUNT};
      kept[0] = values_of_point(run, chosen.index).violation;
      UNROLLED for (int row = 0; row < job.outputs; row++) kept[1 + row] = batch.outputs(chosen.index)[row];
    }
  }
}
