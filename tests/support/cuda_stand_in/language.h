// What CUDA C++ adds to C++, as far as the kernel uses it. pow, tan and their like come from the C library.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define __global__
#define __device__
#define __constant__ static
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)

struct Index {
  unsigned x;
};

template <class T> static T atomicAdd(T* place, T more) { return __atomic_fetch_add(place, more, __ATOMIC_RELAXED); }
static long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
static int __clz(int value) { return value ? __builtin_clz(value) : 32; }
static int __ffs(int value) { return __builtin_ffs(value); }

// Memory that a kernel has not written holds NaN, or -1.
static void* unwritten(size_t bytes) { return memset(malloc(bytes), 0xFF, bytes); }
