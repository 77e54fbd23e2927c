// `kernels/tape/elementary.py`, step for step, so that these four functions have the CPU's bits.

template <int COUNT> HELPER double polynomial(const double (&terms)[COUNT], double x) {
  double odd = terms[COUNT - 1], even = terms[COUNT - 2];
  _Pragma("unroll") for (int k = COUNT - 3; k > 0; k -= 2) {
    odd = fma(odd, x * x, terms[k]);
    even = fma(even, x * x, terms[k - 1]);
  }
  return fma(odd, x, even);
}

// Arguments that the reductions cannot take are rare, so their long code is not repeated at each use.
__device__ __noinline__ double library_sine(double angle, bool is_cosine) {
  return is_cosine ? cos(angle) : sin(angle);
}
__device__ __noinline__ double library_exponential(double power) { return exp(power); }
__device__ __noinline__ double library_logarithm(double value) { return log(value); }

HELPER double sine(double angle, bool is_cosine = false) {
  if (!(fabs(angle) < LARGEST_ANGLE)) return library_sine(angle, is_cosine);
  const double offset = is_cosine ? 0.5 : 0.0;
  const double shifted = (angle * INVERSE_PI + offset) + ROUNDER, turns = (shifted - ROUNDER) - offset;
  const double distance = fma(turns, -PI[2], fma(turns, -PI[1], fma(turns, -PI[0], angle)));
  const double rest = __longlong_as_double(__double_as_longlong(distance) ^ u64(__double_as_longlong(shifted)) << 63);
  const double value = fma(rest * (rest * rest), polynomial(SINE_TERMS, rest * rest), rest);
  return fabs(value) < 1 ? value : copysign(1.0, value);
}

HELPER double cosine(double angle) { return sine(angle, true); }

HELPER double exponential(double power) {
  if (!(fabs(power) < LARGEST_POWER)) return library_exponential(power);
  const double shifted = power * INVERSE_LN2 + ROUNDER, doublings = shifted - ROUNDER;
  const double rest = (power - doublings * LN2[0]) - doublings * LN2[1];
  const double scale = __longlong_as_double(u64(__double_as_longlong(shifted) + EXPONENT_BIAS) << MANTISSA_BITS);
  return ((rest + rest * rest * polynomial(EXPONENTIAL_TERMS, rest)) + 1) * scale;
}

HELPER double logarithm(double value) {
  if (!(value >= SMALLEST_NORMAL && value < INF)) return library_logarithm(value);
  const i64 bits = __double_as_longlong(value), doublings = (bits - ROOT_HALF_BITS) >> MANTISSA_BITS;
  const double t = __longlong_as_double(bits - (u64(doublings) << MANTISSA_BITS)) - 1;
  const double s = t / (t + 2), k = int(doublings);
  return k * LN2[0] + (t - (s * (t - s * s * polynomial(LOGARITHM_TERMS, s * s)) - k * LN2[1]));
}
