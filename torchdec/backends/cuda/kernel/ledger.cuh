// A run's record, its stopping tests and its history: `kernels/ledger.py`.

// Every thread keeps the same copy, so that all leave the loop over generations together.
struct Ledger {
  Keys record;
  real record_fun, fitness;
  i64 generation;  // the one under way
  i64 evaluations, success_at, stalled_for, surplus;
  int status;
  int sample;    // the next of the burst's samples that is due
  u32 failures;  // of this thread's points alone, in this launch
};

HELPER Ledger load_ledger(const Run& run) {
  const Job& job = run.job;
  Ledger ledger;
  ledger.record = {job.best[run.at(0)], job.best[run.at(1)]};
  ledger.record_fun = job.best[run.at(2 + job.size)];
  ledger.fitness = job.fitness[run.row];
  ledger.generation = job.generation;
  ledger.evaluations = job.evaluations[run.row];
  ledger.success_at = job.success_at[run.row];
  ledger.stalled_for = job.stalled_for[run.row];
  ledger.surplus = job.surplus[run.row];
  ledger.status = job.status[run.row];
  ledger.sample = job.first_sample;
  ledger.failures = 0;
  return ledger;
}

HELPER void store_ledger(const Run& run, const Ledger& ledger) {
  const Job& job = run.job;
  if (ledger.failures) atomicAdd((u64*)job.failures + run.row, u64(ledger.failures));
  if (threadIdx.x) return;
  job.fitness[run.row] = ledger.fitness;
  job.generations[run.row] = ledger.generation - 1;
  job.evaluations[run.row] = ledger.evaluations;
  job.success_at[run.row] = ledger.success_at;
  job.stalled_for[run.row] = ledger.stalled_for;
  job.surplus[run.row] = ledger.surplus;
  job.status[run.row] = ledger.status;
}

// Take in a batch. `best` is its point that beats the record, or negative if none does.
HELPER void put_on_record(const Run& run, Ledger& ledger, const Batch& batch, int best) {
  const Job& job = run.job;
  if (best >= 0) {
    if (job.at_budgets) {
      note_targets(run, best, ledger.evaluations);
      note_budgets(run, batch, best, ledger.evaluations, ledger.record);
    }
    const Values values = values_of_point(run, best);
    ledger.record = values.plain_keys();
    ledger.record_fun = values.fun;
    if (int(threadIdx.x) == best % job.threads) {
      const Column packed = {job.best + run.row, job.runs};
      packed[0] = ledger.record.cost;
      packed[1] = ledger.record.penalised;
      UNROLLED for (int row = 0; row < job.size; row++) packed[2 + row] = snapped(job, batch.x(best), row);
      UNROLLED for (int row = 0; row < job.outputs; row++) packed[2 + job.size + row] = batch.outputs(best)[row];
    }
  }
  ledger.evaluations += batch.count;
  if (!ledger.success_at && ledger.record.cost <= job.success_threshold) ledger.success_at = ledger.evaluations;
}

HELPER void write_sample(const Run& run, Ledger& ledger, int filter_size) {
  const Job& job = run.job;
  const i64 place = run.at(ledger.sample++);
  if (threadIdx.x) return;
  job.trace_evaluations[place] = ledger.evaluations;
  job.trace_fun[place] = ledger.record_fun;
  job.trace_violation[place] = ledger.record.penalised;
  job.trace_filter_size[place] = filter_size;
}

// A run that has ended keeps its values.
HELPER void write_remaining_samples(const Run& run, Ledger& ledger, int filter_size) {
  ROLLED while (ledger.sample < run.job.samples) write_sample(run, ledger, filter_size);
}

HELPER void close_generation(const Run& run, Ledger& ledger, Keys leader, int filter_size) {
  const Job& job = run.job;
  if (job.stall_generations) {
    const real now = leader.cost < INF ? leader.cost : leader.penalised;
    const bool has_moved = magnitude(now - ledger.fitness) >= job.stall_tolerance && now != ledger.fitness;
    ledger.fitness = now;
    ledger.stalled_for = has_moved ? 0 : ledger.stalled_for + 1;
    if (ledger.stalled_for >= job.stall_generations) {
      const real cost = ledger.record.cost, plateau = job.plateau ? job.plateau[run.row] : INF;
      const bool is_flat = plateau < INF && (cost == plateau || cost == INF);  // it has found nothing to converge to
      if (!is_flat) ledger.status = STATUS_CONVERGED;
    }
  }
  if (ledger.record.cost <= job.target) ledger.status = STATUS_TARGET;
  if (ledger.sample < job.samples && job.sampled[ledger.sample] == ledger.generation) {
    write_sample(run, ledger, filter_size);
  }
  ledger.generation++;
}
