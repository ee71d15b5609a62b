/* exp, to a relative 1e-13, for loops that call it a dozen times. Each call into the vector maths
 * library spills every register, and inlining doubles the cable's speed. It levels off at ±300. */
#include <math.h>
#include <stdint.h>

static inline __attribute__((always_inline)) double inline_exp(double x) {
  static const double factorials[] = {
      1, 1, 2, 6, 24, 120, 720, 5040, 40320, 362880, 3628800, 39916800};
  const double bounded = fmin(fmax(x, -300.0), 300.0);
  const double twos = rint(bounded * M_LOG2E), remainder = bounded - twos * M_LN2;
  /* Two chains of products, which the processor can overlap. */
  double even = 0.0, odd = 0.0;
#pragma GCC unroll 6
  for (int k = 10; k >= 0; k -= 2) {
    even = even * (remainder * remainder) + 1.0 / factorials[k];
    odd = odd * (remainder * remainder) + 1.0 / factorials[k + 1];
  }
  const union { int64_t bits; double value; } power = {(int64_t)((int32_t)twos + 1023) << 52};
  return (even + odd * remainder) * power.value;
}

#define exp inline_exp
