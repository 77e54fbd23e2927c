// Generations of DE, with or without a filter and polls: `kernels/evolution/generations.py`.
//
// A recorded problem goes through a whole burst in one launch. For one that is called, a launch takes in the outputs
// of the last batch, and proposes the next.

// A point that may beat the record, lead the population or replace a poll's centre. Few do, so every thread can look
// through them all, and no reduction is needed.
struct Challenger {
  int point;
  bool may_move_in;

  HELPER int packed() const { return 2 * point + may_move_in; }
  HELPER static Challenger unpacked(int item) { return {item / 2, item % 2 == 1}; }
};

// What every thread knows of its run, besides the room.
struct Search {
  Ledger ledger;
  Filter filter;
  Stream rng_keys;
  Ranked leader;
  Poll poll;
  List challengers;
};

HELPER void propose(const Run& run, Search& search, const Batch& batch, bool is_poll) {
  const Job& job = run.job;
  const Stream stream = search.rng_keys.at(search.ledger.generation, is_poll ? FOR_POLL : FOR_TRIALS);
  if (is_poll) search.poll = plan_poll(run, stream);
  EACH_POINT(point, batch.count) {
    if (is_poll) propose_poll_point(run, search.poll, point, batch.x(point));
    else propose_trial(run, stream, search.filter, search.leader.index, point, batch.x(point));
    if (job.is_recorded) replay(run, batch.x(point), batch.outputs(point));
  }
}

// For the check against the CPU.
HELPER void log_outputs(const Run& run, const Batch& batch, int number) {
  const Job& job = run.job;
  EACH_POINT(point, batch.count) UNROLLED for (int row = 0; row < job.outputs; row++) {
    job.log[run.at(number * job.outputs + row, job.most_points, point)] = batch.outputs(point)[row];
  }
}

HELPER void judge_points(const Run& run, Search& search, const Batch& batch, bool is_poll) {
  const Job& job = run.job;
  EACH_POINT(point, batch.count) {
    const Values values = {batch.outputs(point)[0], total_violation(job, batch.outputs(point))};
    run.room.batch_fun[point] = values.fun;
    run.room.batch_violation[point] = values.violation;
    search.ledger.failures += values.violation == INF;
    const Keys keys = values.keys(job);
    // A trial that goes before the leader has also beaten its own target.
    const bool may_move_in =
        is_poll ? move_of(run, search.poll, point).is_inside && beats(keys, keys_of_member(run, search.poll.centre))
                : precedes({keys, point}, search.leader);
    if (may_move_in || beats(values.plain_keys(), search.ledger.record)) {
      search.challengers.add(Challenger{point, may_move_in}.packed());
    }
  }
}

// Points of the batch. Each is negative if there is none.
struct Winners {
  int record, moves_in;  // the second is the new leader, or a poll's first improvement
};

HELPER Winners find_winners(const Run& run, Search& search, bool is_poll) {
  Ranked record = {search.ledger.record, -1}, mover = {{INF, INF}, -1};
  const int count = search.challengers.close();
  ROLLED for (int place = 0; place < count; place++) {
    const auto [point, may_move_in] = Challenger::unpacked(search.challengers.items[place]);
    const Values values = values_of_point(run, point);
    const Ranked plain = {values.plain_keys(), point}, ranked = {values.keys(run.job), point};
    if (precedes(plain, record)) record = plain;
    if (may_move_in && (mover.index < 0 || (is_poll ? point < mover.index : precedes(ranked, mover)))) mover = ranked;
  }
  return {record.index, mover.index};
}

HELPER void take_in(const Run& run, Search& search, const Batch& batch, bool is_poll) {
  const Job& job = run.job;
  judge_points(run, search, batch, is_poll);
  __syncthreads();  // every point is judged, and nobody reads the old population any more

  const Winners winners = find_winners(run, search, is_poll);
  put_on_record(run, search.ledger, batch, winners.record);
  EACH_POINT(point, batch.count) {
    const Values values = values_of_point(run, point);
    const bool wins = is_poll ? point == winners.moves_in : beats(values.keys(job), keys_of_member(run, point));
    if (wins) replace_member(run, is_poll ? search.poll.centre : point, batch.x(point), values);
  }
  if (winners.moves_in >= 0) {
    const Keys keys = values_of_point(run, winners.moves_in).keys(job);
    const Ranked newcomer = {keys, is_poll ? search.poll.centre : winners.moves_in};
    if (precedes(newcomer, search.leader)) search.leader = newcomer;
    if (is_poll) search.ledger.surplus += batch.count - 1 - winners.moves_in;
  }
  fill_words(run, search.rng_keys.at(search.ledger.generation + 1, FOR_TRIALS));
  __syncthreads();  // the new population is whole

  if (job.has_filter && !is_poll) update_filter(run, search.filter, batch);
}

// Asking for no more than one block on a multiprocessor lets the compiler use registers rather than spill.
extern "C" __global__ void __launch_bounds__(MOST_THREADS, 1) evolve(const Job job) {
  const Room room(job, (u8*)shared_memory, job.overflow + blockIdx.x * i64(job.overflow_bytes));
  const Run run = {job, room, job.first_run + blockIdx.x};
  Search search;
  Ledger& ledger = search.ledger;
  ledger = load_ledger(run);
  if (ledger.status) return write_remaining_samples(run, ledger, job.filter_size[run.row]);

  bool has_outputs = !job.is_recorded && job.evaluated != EVALUATED_NOTHING;
  bool is_poll = job.has_poll && has_outputs && job.evaluated == EVALUATED_POLL;
  search.rng_keys = {u32(job.rng_keys[run.at(0)]), u32(job.rng_keys[run.at(1)])};
  search.poll = is_poll ? Poll{job.poll_centres[run.row], job.poll_steps[run.row]} : Poll{0, 0};
  search.challengers = {room.counters, room.challengers, 0};
  search.filter = load_filter(run);
  load_population(run);
  fill_words(run, search.rng_keys.at(ledger.generation, FOR_TRIALS));
  EACH(list, LISTS) room.counters[list] = 0;
  __syncthreads();  // the room is filled
  search.leader = best_member(run);

  real registers[POINT_IN_REGISTERS ? POINT_NUMBERS : 1];
  ROLLED for (int batches = 0; !ledger.status && ledger.generation <= job.last_generation; batches++) {
    const Batch batch = open_batch(run, is_poll, registers);
    if (!has_outputs) {
      propose(run, search, batch, is_poll);
      if (!job.is_recorded) break;
      if (job.log) log_outputs(run, batch, batches);
    }
    has_outputs = false;
    take_in(run, search, batch, is_poll);
    is_poll = job.has_poll && !is_poll && ledger.generation % job.poll_interval == 0;
    if (!is_poll) close_generation(run, ledger, search.leader.keys, search.filter.size);
  }

  if (ledger.status) write_remaining_samples(run, ledger, search.filter.size);
  store_ledger(run, ledger);
  store_population(run);
  if (job.has_filter) store_filter(run, search.filter);
  if (is_poll && threadIdx.x == 0) {
    job.poll_centres[run.row] = search.poll.centre;
    job.poll_steps[run.row] = search.poll.step;
  }
}
