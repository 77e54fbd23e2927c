// The partial pattern search (Algorithm 7): `kernels/evolution/poll.py`.

// Its 2n points are the member `centre`, moved by `step` along e_1 .. e_n and then -e_1 .. -e_n.
struct Poll {
  int centre;
  real step;
};

// The Theta of equation 3.7 or 3.11.
HELPER real penalty_shift(const Run& run) {
  real worst_feasible = -INF, best_infeasible = INF;
  ROLLED for (int member = 0; member < run.job.members; member++) {
    const Keys keys = keys_of_member(run, member);
    if (keys.cost < INF) worst_feasible = greater(worst_feasible, keys.cost);
    else best_infeasible = lesser(best_infeasible, keys.penalised);
  }
  if (run.job.is_sfp) return greater(worst_feasible - best_infeasible, real(0));
  return worst_feasible > -INF ? worst_feasible : real(0);
}

// The rank, among the pool, of the member that is drawn at this turn. It steps over the earlier draws.
HELPER int drawn_rank(const Job& job, Stream stream, int turn) {
  const u32 word = stream.word(job.poll_sample);
  const auto place = [&](int at) { return index_below(stream.word(at) * word, job.poll_pool - at); };
  int rank = place(turn);
  ROLLED for (int earlier = turn - 1; earlier >= 0; earlier--) rank += rank >= place(earlier);
  return rank;
}

// How many members are fitter, or as fit and earlier. The count stops once the member is out of the pool.
HELPER int rank_of(const Run& run, int member) {
  const real* fitness = run.room.fitness;
  int rank = 0;
  ROLLED for (int other = 0; other < run.job.members && rank < run.job.poll_pool; other++) {
    rank += other < member ? fitness[other] <= fitness[member] : fitness[other] < fitness[member];
  }
  return rank;
}

// Pairs of the sample are in the order (0, 1), (0, 2) .. (1, 2) ..
HELPER real distance_of_pair(const Run& run, int pair) {
  int one = 0;
  ROLLED for (int partners = run.job.poll_sample - 1; pair >= partners; partners--) pair -= partners, one++;
  const Column first = member_of(run, run.room.chosen[one]), second = member_of(run, run.room.chosen[one + 1 + pair]);
  const auto squared_gap = [&](int row) {
    const real gap = first[row] - second[row];
    return gap * gap;
  };
  return sqrt(double(fold(squared_gap, run.job.size)));
}

HELPER Poll plan_poll(const Run& run, Stream stream) {
  const Job& job = run.job;
  const Room& room = run.room;
  const real shift = penalty_shift(run);
  EACH(member, job.members) {
    const Keys keys = keys_of_member(run, member);
    room.fitness[member] = keys.cost < INF ? keys.cost : keys.penalised + shift;
  }
  EACH(turn, job.poll_sample) room.drawn_ranks[turn] = drawn_rank(job, stream, turn);
  __syncthreads();  // every member has its fitness

  EACH(member, job.members) {
    const int rank = rank_of(run, member);
    ROLLED for (int turn = 0; turn < job.poll_sample; turn++) {
      if (room.drawn_ranks[turn] == rank) room.chosen[turn] = member;
    }
  }
  __syncthreads();  // the sample is chosen

  const int pairs = job.poll_sample * (job.poll_sample - 1) / 2;
  EACH(pair, pairs) room.distances[pair] = distance_of_pair(run, pair);
  __syncthreads();  // its distances are measured

  const real total = fold([&](int pair) { return room.distances[pair]; }, pairs);
  return {room.chosen[0], job.poll_step * (total / real(pairs))};
}

// The one coordinate in which a point differs from the centre.
struct Move {
  int row;
  real value;
  bool is_inside;  // it did not have to be clipped. No other point may replace the centre
};

HELPER Move move_of(const Run& run, Poll poll, int point) {
  const bool is_forwards = point < run.job.size;
  const int row = is_forwards ? point : point - run.job.size;
  const real wanted = member_of(run, poll.centre)[row] + (is_forwards ? poll.step : -poll.step);
  const real value = lesser(greater(wanted, run.room.lower[row]), run.room.upper[row]);
  return {row, value, value == wanted};
}

HELPER void propose_poll_point(const Run& run, Poll poll, int point, Column x) {
  const Move move = move_of(run, poll, point);
  UNROLLED for (int row = 0; row < run.job.size; row++) {
    x[row] = row == move.row ? move.value : member_of(run, poll.centre)[row];
  }
}
