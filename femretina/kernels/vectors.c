/* Single passes over long vectors. NumPy would make several, and the memory limits their speed. */
#include <math.h>

enum { CHUNK = 256 }; /* entries of every row, which stay in the cache from one sum to the next */

/* out[s] = the sum over r of weights[s][r] * rows[r]. */
void combine(long size, long row_count, const double *rows, long sum_count, const double *weights,
             double *const *out) {
  for (long first = 0; first < size; first += CHUNK) {
    const long count = size - first < CHUNK ? size - first : CHUNK;
    for (long s = 0; s < sum_count; s++) {
      double *restrict sum = out[s] + first;
      for (long i = 0; i < count; i++) sum[i] = 0.0;
      for (long r = 0; r < row_count; r++) {
        const double weight = weights[s * row_count + r], *restrict row = rows + r * size + first;
        if (weight != 0.0)
          for (long i = 0; i < count; i++) sum[i] += weight * row[i];
      }
    }
  }
}

/* Writes |error| / (|y| + scale). The results are the largest of those, and their sum. */
void relative_sizes(long size, const double *restrict error, const double *restrict y,
                    const double *restrict scales, double *restrict sizes, double *results) {
  double largest = 0.0, total = 0.0;
  for (long i = 0; i < size; i++) {
    sizes[i] = fabs(error[i]) / (fabs(y[i]) + scales[i]);
    largest = fmax(largest, sizes[i]);
    total += sizes[i];
  }
  results[0] = largest;
  results[1] = total;
}
