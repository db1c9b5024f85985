#include "soc_kernel.h"

/* Bisection. Whatever the value, even a NaN, both points lie on the grid. */
soc_span soc_locate(const soc_vector *grid, float value)
{
    int lower = 0;
    int upper = grid->size - 1;
    while (upper - lower > 1) {
        const int middle = (lower + upper) >> 1;
        if (value >= grid->at[middle]) {
            lower = middle;
        } else {
            upper = middle;
        }
    }
    soc_span span = {lower, upper, 0.0f};
    if (upper > lower) {
        span.share = clamp((value - grid->at[lower]) / (grid->at[upper] - grid->at[lower]), 0.0f, 1.0f);
    }
    return span;
}

void soc_dense(const soc_cube *weights, int bank, const float *inputs, float *outputs)
{
    const int width = weights->columns - 1;
    const float *weight = cube_row(weights, bank, 0);
    for (int row = 0; row < weights->rows; row++) {
        const float *input = inputs;
        float total = weight[width];
        /* Four at a time, since the loop's own counting would otherwise cost as much as the sums. */
        for (int left = width / 4; left > 0; left--) {
            total = add_product(total, weight[0], input[0]);
            total = add_product(total, weight[1], input[1]);
            total = add_product(total, weight[2], input[2]);
            total = add_product(total, weight[3], input[3]);
            weight += 4;
            input += 4;
        }
        for (int left = width % 4; left > 0; left--) {
            total = add_product(total, *weight++, *input++);
        }
        outputs[row] = total;
        weight++; /* past the bias */
    }
}

/* Lambert's continued fraction for tanh(x / 2), cut off at the seventh degree, and then the doubling formula.
 * It is within 3e-7 of the true value, and needs no exponential. */
static inline float tanh_of(float value)
{
    const float half = 0.5f * clamp(value, -9.0f, 9.0f);
    const float s = square(half);
    const float above = half * (135135.0f + s * (17325.0f + s * (378.0f + s)));
    const float below = 135135.0f + s * (62370.0f + s * (3150.0f + s * 28.0f));
    return 2.0f * above * below / (square(above) + square(below));
}

float soc_tanh(float value) { return tanh_of(value); }

void soc_squash(float *values, int count)
{
    for (int n = 0; n < count; n++) {
        values[n] = tanh_of(values[n]);
    }
}

void soc_accumulate(float *total, float *carry, float change) { accumulate(total, carry, change); }
