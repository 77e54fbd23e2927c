// The filter set (chapter 4): `methods/filter.py`. Each candidate is held against all others at once.

// The room holds two copies of the entries, so that the next is written while the last is read.
struct Filter {
  int size, copy;
  bool is_unread;  // every member is feasible, and none ever turns infeasible
  List candidates;
};

// An entry's coordinates, then its G and its f.
HELPER Column entry_of(const Run& run, int copy, int place) {
  const Job& job = run.job;
  return {run.room.entries + copy * (job.size + 2) * job.filter_capacity + place, job.filter_capacity};
}

HELPER Filter load_filter(const Run& run) {
  const Job& job = run.job;
  const int size = job.has_filter ? job.filter_size[run.row] : 0;
  EACH(place, size) {
    const Column entry = entry_of(run, 0, place);
    ROLLED for (int row = 0; row < job.size; row++) {
      entry[row] = job.filter_points[run.at(row, job.filter_capacity, place)];
    }
    entry[job.size] = job.filter_pairs[run.at(0, job.filter_capacity, place)];
    entry[job.size + 1] = job.filter_pairs[run.at(1, job.filter_capacity, place)];
  }
  return {size, 0, false, {run.room.counters + 1, run.room.candidates, 0}};
}

HELPER void store_filter(const Run& run, const Filter& filter) {
  const Job& job = run.job;
  EACH(place, job.filter_capacity) {
    const Column entry = entry_of(run, filter.copy, place);
    const bool is_used = place < filter.size;
    ROLLED for (int row = 0; is_used && row < job.size; row++) {
      job.filter_points[run.at(row, job.filter_capacity, place)] = entry[row];
    }
    job.filter_pairs[run.at(0, job.filter_capacity, place)] = is_used ? entry[job.size] : INF;
    job.filter_pairs[run.at(1, job.filter_capacity, place)] = is_used ? entry[job.size + 1] : INF;
  }
  if (threadIdx.x == 0) job.filter_size[run.row] = filter.size;
}

// The old entries and some trials. An entry is known by its place, and a trial by the capacity plus its index.
struct Candidates {
  const Run& run;
  const Filter& filter;
  int count;

  HELPER int operator[](int place) const { return filter.candidates.items[place]; }

  HELPER Values values(int candidate) const {
    const Job& job = run.job;
    if (candidate >= job.filter_capacity) return values_of_point(run, candidate - job.filter_capacity);
    const Column entry = entry_of(run, filter.copy, candidate);
    return {entry[job.size + 1], entry[job.size]};
  }

  // Of equal pairs the first stays.
  HELPER bool is_dominated(int candidate) const {
    const Values own = values(candidate);
    ROLLED for (int place = 0; place < count; place++) {
      const int other = (*this)[place];
      const Values rival = values(other);
      const bool is_ahead = rival.violation < own.violation || rival.fun < own.fun || other < candidate;
      if (is_ahead && rival.violation <= own.violation && rival.fun <= own.fun) return true;
    }
    return false;
  }

  // No two survivors have the same G, so for one of them this is its new place, counted from 1.
  HELPER int survivors_up_to(real violation) const {
    int found = 0;
    ROLLED for (int place = 0; place < count; place++) {
      const int other = (*this)[place];
      found += run.room.survives[other] && values(other).violation <= violation;
    }
    return found;
  }
};

// Of the population, or infinity. It notes whether there is any, which is whether the filter will be read again.
HELPER real least_positive_violation(const Run& run, Filter& filter) {
  real least = INF;
  if (filter.is_unread) return least;
  filter.is_unread = true;
  ROLLED for (int member = 0; member < run.job.members; member++) {
    const real violation = run.room.violation[member];
    if (violation > 0) {
      least = lesser(least, violation);
      filter.is_unread = false;
    }
  }
  return least;
}

HELPER void keep_candidate(const Candidates& candidates, int candidate, Column x, int new_size) {
  const Run& run = candidates.run;
  const Job& job = run.job;
  if (!run.room.survives[candidate]) return;
  const Values values = candidates.values(candidate);
  const int place = candidates.survivors_up_to(values.violation) - 1;
  if (place >= new_size) return;
  const Column entry = entry_of(run, 1 - candidates.filter.copy, place);
  UNROLLED for (int row = 0; row < job.size; row++) entry[row] = x[row];
  entry[job.size] = values.violation;
  entry[job.size + 1] = values.fun;
}

// Offer it the trials, once they have competed with their targets.
HELPER void update_filter(const Run& run, Filter& filter, const Batch& trials) {
  const Job& job = run.job;
  const real least = least_positive_violation(run, filter), limit = job.has_filter_limit ? job.filter_limit : least;
  if (filter.is_unread && !job.filter_upkeep) return;

  // The least violated entry stays even if it is over the limit.
  const real most_violation = filter.size ? greater(limit, entry_of(run, filter.copy, 0)[job.size]) : INF;
  const auto is_offered = [&](int point) {
    const real violation = run.room.batch_violation[point];
    return violation < INF && violation <= most_violation;
  };
  EACH(place, filter.size) filter.candidates.add(place);
  EACH(point, job.members) if (is_offered(point)) filter.candidates.add(job.filter_capacity + point);
  __syncthreads();  // the candidates are listed

  const Candidates candidates = {run, filter, filter.candidates.close()};
  EACH(place, filter.size) run.room.survives[place] = !candidates.is_dominated(place);
  EACH(point, job.members) {
    const int candidate = job.filter_capacity + point;
    run.room.survives[candidate] = is_offered(point) && !candidates.is_dominated(candidate);
  }
  __syncthreads();  // the survivors are known

  const int within_limit = lesser(candidates.survivors_up_to(limit), int(job.filter_capacity));
  const int new_size = greater(within_limit, int(candidates.count > 0));
  EACH(place, filter.size) keep_candidate(candidates, place, entry_of(run, filter.copy, place), new_size);
  EACH_POINT(point, job.members) keep_candidate(candidates, job.filter_capacity + point, trials.x(point), new_size);
  filter.size = new_size;
  filter.copy = 1 - filter.copy;
  __syncthreads();  // the new entries are whole
}
