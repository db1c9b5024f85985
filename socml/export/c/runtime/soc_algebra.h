/* The algebra of a square-root central difference Kalman filter. It knows no cell and no sensor.
 *
 * The covariance P is carried as its Cholesky factor S, with P = S S', which stays positive definite in
 * float32. S is lower triangular, of order SIZE, and packed row after row. The mean of the first state lies in
 * the header, and its rounding carry and the means of the other states follow the header.
 */
#ifndef SOC_ALGEBRA_H
#define SOC_ALGEBRA_H

#include "soc_kernel.h"

enum { SIZE = SOC_FILTER_ORDER };
enum { COUPLED = 3 }; /* the first state depends on this many, itself included */

#define STEP 1.7320508f /* the sigma points lie root 3 sigmas out, which matches a Gaussian's kurtosis */

/* The process over one step: F has 1 - decay on its diagonal, and `coupling` added to its first row. */
typedef struct {
    float decay[SIZE], coupling[COUPLED];
    float noise[SIZE]; /* standard deviations */
} soc_process;

/* What a pair of sigma points shows of a measurement. */
typedef struct {
    float slope;    /* along their column of S */
    float bend;     /* how far its curvature moves its mean */
    float variance; /* what that curvature adds */
} soc_differences;

static inline int packed(int row, int column) { return row * (row + 1) / 2 + column; }

/* Replace S by the factor of F P F' + diag(noise)^2. The process is linear, so this is exact. */
void soc_time_update(float *root, const soc_process *process);

/* Shrink S, and move each mean by its Kalman gain times the innovation.
 * slopes[j] is the measurement's change along column j of S, and `noise` is the rest of its variance. */
void soc_measurement_update(float *state, float *root, const float slopes[SIZE], float noise, float innovation);

/* A measurement's change along one column of S, by way of every state but the first. */
static inline float slope_along(const float *root, const float jacobian[SIZE], int column)
{
    float change = 0.0f;
    for (int i = column > 1 ? column : 1; i < SIZE; i++) {
        change = add_product(change, jacobian[i], root[packed(i, column)]);
    }
    return change;
}

/* From a measurement's changes at a pair of sigma points (Norgaard, Poulsen and Ravn 2000). */
static inline soc_differences central_differences(float above, float below)
{
    const float bend = (above + below) * (0.5f / (STEP * STEP));
    const soc_differences found = {(above - below) * (0.5f / STEP), bend, (STEP * STEP - 1.0f) * square(bend)};
    return found;
}

/* Move the first state to the value `allowed`, and the others along their covariance with it.
 * A bare clamp would leave the states that are correlated with the first to wind up. */
static inline void project(float *state, const float *root, float allowed, float most_sigmas)
{
    const float excess = state[SOC] - allowed;
    const float sigmas = clamp(excess / root[0], -most_sigmas, most_sigmas);
    state[SOC] -= excess;
    for (int n = 1; n < SIZE; n++) {
        state[HEADER + n] -= sigmas * root[packed(n, 0)];
    }
}

/* Shrink a factor of an order from 1 to SIZE by one measurement, and fill in the Kalman gain.
 * Givens rotations from the last column to the first keep it triangular (Carlson 1973). */
static inline void shrink_root(int order, float *root, const float *slopes, float noise, float *kalman_gain)
{
    float column[SIZE];
    float variance = noise;
    float spread = sqrtf(noise);
    int j = order - 1;
    do {
        variance += square(slopes[j]);
        const float widened = sqrtf(variance);
        const float cosine = spread / widened;
        const float sine = slopes[j] / widened;
        column[j] = 0.0f;
        for (int i = j; i < order; i++) {
            const float entry = root[packed(i, j)];
            root[packed(i, j)] = cosine * entry - sine * column[i];
            column[i] = sine * entry + cosine * column[i];
        }
        spread = widened;
    } while (--j >= 0);
    UNROLLED for (int i = 0; i < order; i++) {
        kalman_gain[i] = column[i] / spread;
    }
}

#endif
