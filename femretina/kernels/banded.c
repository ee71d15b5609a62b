/* LU factorisation of many small banded matrices at once, without pivoting.
 *
 * The matrices go in batches of LANES, one in each lane of a vector, and those of a batch share
 * one envelope (skyline). Row i of a batch has width[i] entries left of the diagonal, and its
 * column has as many above it. They are stored as (left, above, diagonal), nearest the diagonal
 * last. The factors take the same places: L has a unit diagonal, and U's diagonal is inverted.
 * `first_row` says where each batch starts among all the rows, and `start` where each row starts.
 */
#include <stdint.h>
#include <string.h>

enum { LANES = 4 };
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));

static void factorise_batch(int rows, const int32_t *width, const int64_t *start, Lanes *factors) {
  for (int i = 0; i < rows; i++) {
    const int w = width[i];
    Lanes *left = factors + start[i], *above = left + w, diagonal = above[w];
    for (int k = 0; k < w; k++) {
      const int j = i - w + k, w_j = width[j], shared = k < w_j ? k : w_j;
      const Lanes *left_j = factors + start[j], *above_j = left_j + w_j;
      Lanes l = left[k], u = above[k];
      for (int back = 1; back <= shared; back++) {
        l -= left[k - back] * above_j[w_j - back];
        u -= left_j[w_j - back] * above[k - back];
      }
      left[k] = l *= above_j[w_j];
      above[k] = u;
      diagonal -= l * u;
    }
    above[w] = 1.0 / diagonal;
  }
}

/* Factorises the constant matrices plus some branches. Branch k adds conductances[source[k]] at
 * two of its four `places` and subtracts it at the other two. They are sorted by batch. */
void factorise(long batches, const int64_t *first_row, const int32_t *width, const int64_t *start,
               const Lanes *constant, const int64_t *first_branch, const int32_t *source,
               const int32_t (*places)[4], const double *conductances, Lanes *factors) {
  for (long batch = 0; batch < batches; batch++) {
    const int64_t first = first_row[batch], last = first_row[batch + 1];
    memcpy(factors + start[first], constant + start[first],
           (start[last] - start[first]) * sizeof(Lanes));
    double *entries = (double *)(factors + start[first]);
    for (int64_t k = first_branch[batch]; k < first_branch[batch + 1]; k++) {
      const double conductance = conductances[source[k]];
      entries[places[k][0]] += conductance;
      entries[places[k][1]] += conductance;
      entries[places[k][2]] -= conductance;
      entries[places[k][3]] -= conductance;
    }
    factorise_batch(last - first, width + first, start + first, factors);
  }
}

/* Solves with the factors. `index` says where each row of each lane is in `right` and `solution`.
 * A row whose index is negative has a right side of zero, and its solution is not kept. */
void solve(long batches, const int64_t *first_row, const int32_t *width, const int64_t *start,
           const Lanes *factors, const int32_t (*index)[LANES], const double *right,
           double *solution, Lanes *x) {
  for (long batch = 0; batch < batches; batch++) {
    const int64_t first = first_row[batch];
    const int rows = first_row[batch + 1] - first;
    for (int i = 0; i < rows; i++)
      for (int lane = 0; lane < LANES; lane++) {
        const int32_t entry = index[first + i][lane];
        x[i][lane] = entry < 0 ? 0.0 : right[entry];
      }
    for (int i = 0; i < rows; i++) {
      const int w = width[first + i];
      const Lanes *left = factors + start[first + i];
      Lanes sum = x[i];
      for (int k = 0; k < w; k++) sum -= left[k] * x[i - w + k];
      x[i] = sum;
    }
    for (int i = rows - 1; i >= 0; i--) {
      const int w = width[first + i];
      const Lanes *above = factors + start[first + i] + w, value = x[i] * above[w];
      for (int k = 0; k < w; k++) x[i - w + k] -= above[k] * value;
      x[i] = value;
    }
    for (int i = 0; i < rows; i++)
      for (int lane = 0; lane < LANES; lane++) {
        const int32_t entry = index[first + i][lane];
        if (entry >= 0) solution[entry] = x[i][lane];
      }
  }
}
