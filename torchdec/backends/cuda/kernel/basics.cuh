// What all the parts of the kernel use. `source.py` joins them, after the types `real`, `Job` and `Room`.
//
// A block takes one run, and a thread takes every `job.threads`-th member. Threads meet only through barriers and
// atomicAdd, which is all that the tests can emulate. The arithmetic is that of `kernels/evolution`, step for step.
#ifdef __CUDACC_RTC__
extern __shared__ double shared_memory[];
#endif

#define HELPER __device__ __forceinline__
#define ROLLED _Pragma("unroll 1")
#define INF real(__longlong_as_double(0x7FF0000000000000LL))

// The indices below `count` that are this thread's.
#define EACH(index, count) ROLLED for (int index = threadIdx.x; index < (count); index += job.threads)
// The same for the points of a batch. It tells the compiler when a thread has only one, which can stay in registers.
#define EACH_POINT(point, count)                                                    \
  ROLLED for (int point = threadIdx.x, has_more = 1; has_more && point < (count); \
              point += job.threads, has_more = !POINT_IN_REGISTERS)

// The first if either is NaN.
template <class T> HELPER T lesser(T one, T other) { return other < one ? other : one; }
template <class T> HELPER T greater(T one, T other) { return other > one ? other : one; }
HELPER real clip(real value, real low, real high) { return lesser(greater(low, value), high); }
HELPER real magnitude(real value) { return sizeof(real) == sizeof(float) ? fabsf(value) : fabs(value); }
HELPER real without_negative_zero(real value) { return value + real(0); }

// A block's run.
struct Run {
  const Job& job;
  Room room;
  i64 row;  // its place among the live runs

  // The place of an entry of this run in a tensor (k, runs, width).
  HELPER i64 at(i64 k, int width = 1, int column = 0) const { return (k * job.runs + row) * width + column; }
};

// The coordinates of a point, or its outputs.
struct Column {
  real* first;
  i64 stride;

  HELPER real& operator[](int row) const { return first[row * stride]; }
};

HELPER Column member_of(const Run& run, int member) { return {run.room.points + member, run.job.members}; }

// A coordinate as the problem sees it: `Box.snap`.
HELPER real snapped(const Job& job, Column x, int row) {
  return job.has_integers && job.integer[row] ? without_negative_zero(rint(x[row])) : x[row];
}

// A list that threads add to, in any order. A barrier must part `add` from `close`, and `close` from the next `add`.
struct List {
  u32* added;  // since the launch began, so that nobody has to reset it
  int* items;
  u32 closed;

  HELPER void add(int item) const { items[atomicAdd(added, 1u) - closed] = item; }

  // Every thread calls it, and gets the number of items.
  HELPER int close() {
    const u32 count = *added - closed;
    closed += count;
    return count;
  }
};

// A row of `tensors.fold` after it has halved `count` terms `levels` times: a sum in pairs of 2^levels of them.
template <class Term> HELPER real halved(Term term, int count, int levels, int row) {
  real waiting[MOST_HALVINGS], sum = 0;
  UNROLLED for (int leaf = 0; leaf < 1 << levels; leaf++) {
    int place = row;
    UNROLLED for (int level = 0; level < levels; level++) place += (leaf >> level & 1) * (count >> (level + 1));
    sum = term(place);
    const int finished = __ffs(~leaf) - 1;  // the pairs that this leaf completes
    UNROLLED for (int level = 0; level < levels; level++) {
      if (level < finished) sum = waiting[level] + sum;
      if (level == finished) waiting[level] = sum;
    }
  }
  return sum;
}

// The sum of term(0) .. term(count - 1), in the order of `tensors.fold`. It needs no room for the terms.
template <class Term> HELPER real fold(Term term, int count) {
  const int levels = greater(30 - __clz(count), 0), left = count >> levels;  // they are halved until three are left
  real total = 0;
  UNROLLED for (int part = 0; part < left + levels; part++) {
    const bool is_spare = part >= left;  // the odd row that a halving has left over, if it has
    const int level = is_spare ? part - left : levels, rows = count >> level;
    if (!is_spare || rows % 2) total += halved(term, count, level, is_spare ? rows - 1 : part);
  }
  return total;
}
