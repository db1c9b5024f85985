#include "soc_root.h"

#define TINY 1e-30f

/* Householder reflections clear one row at a time. Row i can be non-zero only in columns i to SIZE + i. */
void soc_triangularise(float compound[SIZE][2 * SIZE], float *root)
{
    for (int i = 0; i < SIZE; i++) {
        float *pivot = &compound[i][i];
        float norm = TINY;
        UNROLLED for (int k = 0; k <= SIZE; k++) {
            norm += square(pivot[k]);
        }
        norm = sqrtf(norm);
        /* The sign that avoids cancellation; the column is turned back below, for a positive diagonal. */
        const float sign = pivot[0] < 0.0f ? -1.0f : 1.0f;
        pivot[0] += sign * norm;
        const float scale = 1.0f / (norm * fabsf(pivot[0]));
        root[packed(i, i)] = norm;

        for (int j = i + 1; j < SIZE; j++) {
            float *below = &compound[j][i];
            float projection = 0.0f;
            UNROLLED for (int k = 0; k <= SIZE; k++) {
                projection = add_product(projection, below[k], pivot[k]);
            }
            projection *= scale;
            UNROLLED for (int k = 0; k <= SIZE; k++) {
                below[k] = add_product(below[k], -projection, pivot[k]);
            }
            root[packed(j, i)] = -sign * below[0];
        }
    }
}

/* Givens rotations from the last column to the first keep the factor triangular (Carlson 1973). */
void soc_measurement_update(float *root, const float slopes[SIZE], float noise, float gain[SIZE])
{
    float column[SIZE];
    float variance = noise;
    float spread = sqrtf(noise);
    for (int j = SIZE - 1; j >= 0; j--) {
        variance += square(slopes[j]);
        const float widened = sqrtf(variance);
        const float cosine = spread / widened;
        const float sine = slopes[j] / widened;
        column[j] = 0.0f;
        for (int i = j; i < SIZE; i++) {
            const float entry = root[packed(i, j)];
            root[packed(i, j)] = cosine * entry - sine * column[i];
            column[i] = sine * entry + cosine * column[i];
        }
        spread = widened;
    }
    UNROLLED for (int i = 0; i < SIZE; i++) {
        gain[i] = column[i] / spread;
    }
}
