// A run's members and box, which stay in its room during a launch; and the batch of points that is being evaluated.

HELPER void load_population(const Run& run) {
  const Job& job = run.job;
  const Room& room = run.room;
  EACH(member, job.members) {
    ROLLED for (int row = 0; row < job.size; row++) {
      member_of(run, member)[row] = without_negative_zero(job.points[run.at(row, job.members, member)]);
    }
    room.cost[member] = without_negative_zero(job.keys[run.at(0, job.members, member)]);
    room.penalised[member] = job.keys[run.at(1, job.members, member)];
    if (job.has_filter) room.violation[member] = job.violation[run.at(0, job.members, member)];
  }
  EACH(row, job.size) {
    const i64 place = job.has_own_boxes ? run.at(row) : row;
    room.lower[row] = job.lower[place];
    room.upper[row] = job.upper[place];
    room.middle[row] = job.middle[place];
    room.stretch[row] = job.width[place] * real(0x1p-32);
  }
}

HELPER void store_population(const Run& run) {
  const Job& job = run.job;
  EACH(member, job.members) {
    ROLLED for (int row = 0; row < job.size; row++) {
      job.points[run.at(row, job.members, member)] = member_of(run, member)[row];
    }
    job.keys[run.at(0, job.members, member)] = run.room.cost[member];
    job.keys[run.at(1, job.members, member)] = run.room.penalised[member];
    if (job.has_filter) job.violation[run.at(0, job.members, member)] = run.room.violation[member];
  }
}

HELPER double param(const Run& run, int index) { return run.job.params[run.row * run.job.param_count + index]; }

// A generation's trials, or the points of its poll. A point's x and outputs are touched by one thread alone.
struct Batch {
  real *points, *all_outputs;
  i64 stride;
  int count;

  HELPER Column x(int point) const { return {points + (POINT_IN_REGISTERS ? 0 : point), stride}; }
  HELPER Column outputs(int point) const { return {all_outputs + (POINT_IN_REGISTERS ? 0 : point), stride}; }
};

// It lies in the thread's `registers`, in the room, or in the tensors that the problem's functions take and give.
HELPER Batch open_batch(const Run& run, bool is_poll, real* registers) {
  const Job& job = run.job;
  const int count = is_poll ? 2 * job.size : job.members;
  if (POINT_IN_REGISTERS) return {registers, registers + job.size, 1, count};
  if (job.is_recorded) return {run.room.batch, run.room.batch + job.size * count, count, count};
  const i64 first = run.at(0, count);
  return {(is_poll ? job.polled : job.trials) + first, job.called_outputs + first, job.runs * count, count};
}

HELPER void replace_member(const Run& run, int member, Column x, Values values) {
  const Job& job = run.job;
  UNROLLED for (int row = 0; row < job.size; row++) member_of(run, member)[row] = x[row];
  const Keys keys = values.keys(job);
  run.room.cost[member] = keys.cost;
  run.room.penalised[member] = keys.penalised;
  if (job.has_filter) run.room.violation[member] = values.violation;
}
