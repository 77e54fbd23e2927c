// `search/rng.py`. A draw is the product of a row's word and a member's.

constexpr int FOR_TRIALS = 0, FOR_POLL = 1;  // purposes
constexpr u32 NARROW_RANGE = 2047;

struct Stream {
  u32 stride, mask;

  // Of a run's keys: that of one generation and purpose.
  HELPER Stream at(i64 generation, int purpose) const {
    u32 counter = u32(generation * 8 + purpose + 1) * 0x9E3779B1u & 0x7FFFFFFF;
    counter = (counter ^ counter >> 15) * 0x2C1B3C6Du & 0x7FFFFFFF;
    return {stride ^ (2 * (counter ^ counter >> 13) + 0x80000000u), mask};
  }

  HELPER u32 word(u32 slot) const {
    u32 mixed = (stride * (2 * slot + 1) ^ mask) * 0x7FEB352Du;
    mixed = (mixed ^ mixed >> 15) * 0x21F0AAADu;
    return (mixed ^ mixed >> 16) | 1;
  }
};

// Uniform on 0 .. limit - 1.
HELPER int index_below(u32 draw, u32 limit) {
  return limit <= NARROW_RANGE ? (draw >> 12) * limit >> 20 : u64(draw + 0x80000000u) * limit >> 32;
}

HELPER int word_rows(const Job& job) { return 2 * job.size + 6; }

// The words of the rows, which all members share.
HELPER void fill_words(const Run& run, Stream stream) {
  const Job& job = run.job;
  EACH(row, word_rows(job)) run.room.words[row] = stream.word(row);
}
