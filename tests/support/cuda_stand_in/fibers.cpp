// Runs the kernel's source quickly: a block's threads take turns on one real thread, from barrier to barrier.
// Their order is reversed at each barrier, so that a result which depends on it is likely to be wrong.
#undef _FORTIFY_SOURCE  // it would forbid a jump to another stack
#include <setjmp.h>
#include <ucontext.h>

#include <vector>

#include "language.h"

static Index threadIdx, blockIdx;
static double* shared_memory;

constexpr size_t STACK_BYTES = 1 << 18, MOST_FIBERS = 1024;
constexpr int FINISHED = -1;

struct Fiber {
  jmp_buf resumption;
  int barrier;  // at which it waits
};

static Fiber fibers[MOST_FIBERS];
static unsigned made_fibers;
static jmp_buf scheduler;

static void wait_at(int barrier) {
  fibers[threadIdx.x].barrier = barrier;
  if (!_setjmp(fibers[threadIdx.x].resumption)) _longjmp(scheduler, 1);
}

#define __syncthreads() wait_at(__COUNTER__)
#include KERNEL

static Job launched;

static void take_blocks() {
  for (;;) {
    wait_at(FINISHED);
    evolve(launched);
  }
}

// The first switch is by setcontext, and the rest by jumps, which make no system call.
static void make_fiber() {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
  makecontext(&context, take_blocks, 0);
  threadIdx.x = made_fibers++;
  if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) static void resume(unsigned thread) {
  threadIdx.x = thread;
  if (!_setjmp(scheduler)) _longjmp(fibers[thread].resumption, 1);
}

// False if the threads do not all come to the same barrier, where a GPU might hang.
static bool run_block(unsigned threads) {
  for (bool is_reversed = blockIdx.x % 2;; is_reversed = !is_reversed) {
    for (unsigned turn = 0; turn < threads; turn++) resume(is_reversed ? threads - 1 - turn : turn);
    for (unsigned thread = 1; thread < threads; thread++) {
      if (fibers[thread].barrier != fibers[0].barrier) return false;
    }
    if (fibers[0].barrier == FINISHED) return true;
  }
}

extern "C" bool run_grid(const void* argument, size_t bytes, unsigned blocks, unsigned threads, size_t shared_bytes) {
  if (bytes != sizeof launched) return false;
  memcpy((void*)&launched, argument, bytes);
  while (made_fibers < threads) make_fiber();
  bool is_whole = true;
  for (blockIdx.x = 0; is_whole && blockIdx.x < blocks; blockIdx.x++) {
    shared_memory = (double*)unwritten(shared_bytes);
    is_whole = run_block(threads);
    free(shared_memory);
  }
  if (!is_whole) made_fibers = 0;  // they are left inside the kernel
  return is_whole;
}
