/* Kalman algebra on a covariance's Cholesky factor, which stays positive definite in float32.
 * A factor is lower triangular, of order SIZE, and packed row after row. */
#ifndef SOC_ROOT_H
#define SOC_ROOT_H

#include "soc_kernel.h"

enum { SIZE = SOC_FILTER_ORDER, ROOT_VALUES = SIZE * (SIZE + 1) / 2 };

static inline int packed(int row, int column) { return row * (row + 1) / 2 + column; }

/* Store the factor of A A' + diag(noise)^2. `compound` is [0 | A], and is used up. A is lower triangular,
 * but that its first row may reach to its fourth column. */
void soc_triangularise(float compound[SIZE][SIZE + 1], const float noise[SIZE], float *root);

/* Shrink the factor by one measurement, and fill in the Kalman gain.
 * slopes[j] is the measurement's change along column j of the factor, `noise` the rest of its variance. */
void soc_measurement_update(float *root, const float slopes[SIZE], float noise, float gain[SIZE]);

#endif
