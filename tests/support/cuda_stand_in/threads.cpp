// Repeats launches that `cuda_launches.py` has saved, with a real thread for each of a block's, under a sanitizer.
//
//     PROGRAM FILE [BARRIER]     the barrier of that number is left out
//
// Every tensor, and every part of a block's room, is an allocation of exactly its own size.
#include <pthread.h>

#include <map>
#include <thread>
#include <vector>

#include "language.h"

static thread_local Index threadIdx, blockIdx;
static double* shared_memory;
static std::map<long, void*> room_parts;  // by offset
static int omitted_barrier = -1;

// Two in turn: with one, ThreadSanitizer lets a fast thread's next arrival order a slow thread's accesses.
static pthread_barrier_t barriers[2];
static thread_local unsigned barriers_passed;

static void wait_at(int barrier) {
  if (barrier != omitted_barrier) pthread_barrier_wait(&barriers[barriers_passed++ % 2]);
}

static void* room_part(long offset) { return room_parts.count(offset) ? room_parts.at(offset) : nullptr; }

#define __syncthreads() wait_at(__COUNTER__)
#define ROOM_PART(at) room_part(at)
#include KERNEL

static FILE* file;

static void* read_bytes(size_t count) {
  void* bytes = malloc(count);
  if (fread(bytes, 1, count, file) != count) abort();
  return bytes;
}

static long read_number() {
  long number;
  return fread(&number, sizeof number, 1, file) ? number : 0;
}

static std::map<long, long> read_extents() {
  std::map<long, long> extents;
  for (long left = read_number(); left; left--) {
    const long offset = read_number();
    extents[offset] = read_number();
  }
  return extents;
}

static void run_block(const Job& job, unsigned block, unsigned threads, const std::map<long, long>& parts) {
  for (const auto& [offset, bytes] : parts) room_parts[offset] = calloc(bytes, 1);  // so a race is no crash
  for (auto& each : barriers) pthread_barrier_init(&each, nullptr, threads);
  std::vector<std::thread> team;
  for (unsigned thread = 0; thread < threads; thread++) {
    team.emplace_back([&, thread] { threadIdx.x = thread, blockIdx.x = block, evolve(job); });
  }
  for (auto& each : team) each.join();
  for (auto& each : barriers) pthread_barrier_destroy(&each);
  for (const auto& [offset, part] : room_parts) free(part);
  room_parts.clear();
}

// It prints how many tensors end otherwise than they did when they were saved.
int main(int count, char** words) {
  file = fopen(words[1], "rb");
  if (count > 2) omitted_barrier = atoi(words[2]);
  int launches = 0, differing = 0;
  for (; const long blocks = read_number(); launches++) {
    const long threads = read_number();
    const auto parts = read_extents(), tensors = read_extents();
    char* job = (char*)read_bytes(sizeof(Job));
    for (const auto& [field, bytes] : tensors) *(void**)(job + field) = read_bytes(bytes);
    for (long block = 0; block < blocks; block++) run_block(*(Job*)job, block, threads, parts);
    for (const auto& [field, bytes] : tensors) {
      void *found = *(void**)(job + field), *saved = read_bytes(bytes);
      differing += memcmp(found, saved, bytes) != 0;
      free(found), free(saved);
    }
    free(job);
  }
  printf("%d launches, %d tensors differ\n", launches, differing);
}
