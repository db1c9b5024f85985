#include "soc_algebra.h"

#define TINY 1e-30f
#define NARROW 5 /* the first rows of the compound matrix fill no more columns than this */

/* The Householder reflection that clears row i but for its diagonal. The row is zero from `width` on. */
static inline void reflect(float compound[SIZE][SIZE + 1], int i, int width, float *root)
{
    float *pivot = compound[i];
    float norm = TINY;
    UNROLLED for (int k = 0; k < width; k++) {
        norm = add_product(norm, pivot[k], pivot[k]);
    }
    norm = sqrtf(norm);
    /* The sign that avoids cancellation; the column is turned back below, for a positive diagonal. */
    const float sign = pivot[i + 1] < 0.0f ? -1.0f : 1.0f;
    pivot[i + 1] += sign * norm;
    const float scale = -1.0f / (norm * fabsf(pivot[i + 1]));
    root[packed(i, i)] = norm;
    for (int j = i + 1; j < SIZE; j++) {
        float *below = compound[j];
        float projection = 0.0f;
        UNROLLED for (int k = 0; k < width; k++) {
            projection = add_product(projection, below[k], pivot[k]);
        }
        projection *= scale;
        UNROLLED for (int k = 0; k < width; k++) {
            below[k] = add_product(below[k], projection, pivot[k]);
        }
        root[packed(j, i)] = -sign * below[i + 1];
        below[i + 1] = 0.0f;
    }
}

void soc_time_update(float *root, const soc_process *process)
{
    float compound[SIZE][SIZE + 1] = {{0.0f}}; /* [0 | F S] */
    for (int i = 0; i < SIZE; i++) {
        for (int j = 0; j <= i; j++) {
            compound[i][1 + j] = (1.0f - process->decay[i]) * root[packed(i, j)];
        }
    }
    for (int i = 1; i < COUPLED; i++) {
        for (int j = 0; j <= i; j++) {
            compound[0][1 + j] += process->coupling[i] * root[packed(i, j)];
        }
    }
    /* Each row's noise takes the column that the row before has finished with, so the first rows stay narrow. */
    for (int i = 0; i < SIZE; i++) {
        compound[i][i] = process->noise[i];
        if (i + 2 <= NARROW) {
            reflect(compound, i, NARROW, root);
        } else {
            reflect(compound, i, SIZE + 1, root);
        }
    }
}

void soc_measurement_update(float *state, float *root, const float slopes[SIZE], float noise, float innovation)
{
    float kalman_gain[SIZE];
    shrink_root(SIZE, root, slopes, noise, kalman_gain);
    accumulate(&state[SOC], &state[HEADER], kalman_gain[0] * innovation);
    for (int n = 1; n < SIZE; n++) {
        state[HEADER + n] += kalman_gain[n] * innovation;
    }
}
