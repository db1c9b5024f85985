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
        float total = weight[width];
        for (int column = 0; column < width; column++) {
            total = add_product(total, weight[column], inputs[column]);
        }
        outputs[row] = total;
        weight += weights->columns;
    }
}

/* Lambert's continued fraction for tanh(x / 2), cut off at the seventh degree, and then the doubling formula.
 * It is within 3e-7 of the true value, and needs no exponential. */
float soc_tanh(float value)
{
    const float half = 0.5f * clamp(value, -9.0f, 9.0f);
    const float s = square(half);
    const float above = half * (135135.0f + s * (17325.0f + s * (378.0f + s)));
    const float below = 135135.0f + s * (62370.0f + s * (3150.0f + s * 28.0f));
    return 2.0f * above * below / (square(above) + square(below));
}

void soc_squash(float *values, int count)
{
    for (int n = 0; n < count; n++) {
        values[n] = soc_tanh(values[n]);
    }
}
