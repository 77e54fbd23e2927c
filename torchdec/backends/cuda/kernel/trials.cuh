// Mutation, crossover and repair (chapter 2 and Algorithms 5 and 6): `kernels/evolution/de.py`.

// Indices that differ from each other and from the member's own. Each steps over those that are taken.
struct Partners {
  int plus, minus, base;
};

HELPER Partners draw_partners(const Run& run, int member, u32 word) {
  const u32* words = run.room.words;
  const int members = run.job.members;
  int plus = index_below(words[1] * word, members - 1), minus = index_below(words[2] * word, members - 2);
  plus += plus >= member;
  minus += minus >= lesser(plus, member);
  minus += minus >= greater(plus, member);
  if (run.job.mutation == MUTATION_BEST) return {plus, minus, 0};
  const int low = lesser(plus, minus), high = greater(plus, minus);
  int base = index_below(words[3] * word, members - 3);
  base += base >= lesser(low, member);
  base += base >= greater(low, lesser(high, member));
  base += base >= greater(high, member);
  return {plus, minus, base};
}

// F, which all the members of a run share.
HELPER real draw_scale(const Run& run) {
  const Job& job = run.job;
  const real chance = real(int(run.room.words[0])) * real(0x1p-31);
  const real size = magnitude(chance) * job.scale_range + job.scale_min;
  return job.negative_scale && chance < 0 ? -size : size;
}

// A coordinate that has left the box, brought back.
HELPER real repaired(const Run& run, int row, real value, real parent, u32 draw) {
  const Room& room = run.room;
  const real lower = room.lower[row], upper = room.upper[row], clipped = clip(value, lower, upper);
  switch (run.job.repair) {
    case REPAIR_REDRAW: return clip(real(int(draw)) * room.stretch[row] + room.middle[row], lower, upper);
    case REPAIR_REFLECT: return clip(clipped + (clipped - value), lower, upper);
    case REPAIR_MIDPOINT: return (clipped + parent) * real(0.5);
    default: return clipped;
  }
}

HELPER void propose_trial(const Run& run, Stream stream, const Filter& filter, int leader, int member, Column trial) {
  const Job& job = run.job;
  const u32 *words = run.room.words, word = stream.word(word_rows(job) + member);
  const int filter_row = job.mutation == MUTATION_BEST ? 3 : 4, fresh_rows = filter_row + job.has_filter;
  const int crossover_rows = fresh_rows + (job.repair == REPAIR_REDRAW ? job.size : 0);

  const real scale = draw_scale(run);
  const Partners partners = draw_partners(run, member, word);
  const int start = index_below(words[crossover_rows + (job.is_binomial ? job.size : 1)] * word, job.size);
  const bool starts_from_filter = job.has_filter && filter.size && run.room.violation[member] > 0;
  const Column base = starts_from_filter
                          ? entry_of(run, filter.copy, index_below(words[filter_row] * word, filter.size))
                          : member_of(run, job.mutation == MUTATION_BEST ? leader : partners.base);

  UNROLLED for (int row = 0; row < job.size; row++) {
    real origin = base[row];  // equation 2.2 or 2.3
    if (job.mutation == MUTATION_RAND_TO_BEST && !starts_from_filter) {
      origin += (member_of(run, leader)[row] - origin) * job.best_weight;  // equation 2.4
    }
    const real mutant = (member_of(run, partners.plus)[row] - member_of(run, partners.minus)[row]) * scale + origin;
    const int past_start = row - start + (row < start ? job.size : 0);
    const int chance = words[crossover_rows + (job.is_binomial ? row : 0)] * word;
    const int limit = job.is_binomial ? job.crossover_limit : job.stretch_limits[past_start];
    const bool crosses = row == start || chance <= limit;
    const real parent = member_of(run, member)[row];
    real value = crosses ? mutant : parent;
    if (!(value >= run.room.lower[row] && value <= run.room.upper[row])) {
      value = repaired(run, row, value, parent, job.repair == REPAIR_REDRAW ? words[fresh_rows + row] * word : 0);
    }
    trial[row] = without_negative_zero(value);
  }
}
