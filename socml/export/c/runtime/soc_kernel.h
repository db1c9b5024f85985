/* Private to the library: the shapes of the tables, and the arithmetic that the estimators share. */
#ifndef SOC_KERNEL_H
#define SOC_KERNEL_H

#include <math.h>
#include <stdbool.h>

#include "soc.h"
#include "soc_layout.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile without -ffast-math: it removes the checks for NaN and the compensated summation."
#endif

/* Marks a short, hot loop of fixed length. A compiler that ignores it gives the same results. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

/* Keeps a function's large arrays off its caller's stack. */
#if defined(__GNUC__)
#define NOT_INLINED __attribute__((noinline))
#else
#define NOT_INLINED
#endif

/* Every estimator's state begins: 0 until the first step, then 1; the guess, then the SOC; its sigma. */
enum { STARTED, SOC, SIGMA, HEADER };

#define UNKNOWN_SOC 0.5f
#define UNKNOWN_SIGMA 0.3f
#define SMALLEST_SIGMA 1e-6f /* a guess of 0 with a sigma of 0 would read as no guess */
#define HOURS_PER_STEP (1.0f / 3600.0f)

/* Constant arrays of one, two and three dimensions, stored row by row. */
typedef struct {
    const float *at;
    int size;
} soc_vector;

typedef struct {
    const float *at;
    int rows, columns;
} soc_matrix;

typedef struct {
    const float *at;
    int banks, rows, columns;
} soc_cube;

/* A step updates the state in place, leaves its output in state[SOC] and state[SIGMA], and returns flags. */
typedef struct {
    uint32_t (*step)(const void *parameters, float *state, const soc_sample *sample);
    const void *parameters;
} soc_estimator;

typedef struct {
    soc_sample lowest, highest;
} soc_range;

typedef struct {
    soc_estimator estimator;
    soc_range trained, accepted;
    int missed, asleep; /* where the step wants to be told of the seconds that it did not see; 0 is nowhere */
    float sigma_per_s;  /* how fast the standard deviation grows while samples are rejected */
} soc_description;

extern const soc_description soc_model; /* in soc_tables.c */

/* The points of a rising grid around a value, and the share of the upper one, from 0 to 1. */
typedef struct {
    int lower, upper;
    float share;
} soc_span;

soc_span soc_locate(const soc_vector *grid, float value);

/* One linear layer from a bank of `weights`, whose last column is the bias. */
void soc_dense(const soc_cube *weights, int bank, const float *inputs, float *outputs);

float soc_tanh(float value);

/* Replace each value by its hyperbolic tangent. */
void soc_squash(float *values, int count);

/* One instruction where the processor has it; in strict C99 mode a compiler would not fuse the two. */
static inline float add_product(float total, float a, float b)
{
#if defined(FP_FAST_FMAF) || defined(__FP_FAST_FMAF)
    return fmaf(a, b, total);
#else
    return total + a * b;
#endif
}

/* `count` is at least 1. */
static inline float dot(const float *one, const float *other, int count)
{
    const float *end = one + count;
    float total = 0.0f;
    do {
        total = add_product(total, *one++, *other++);
    } while (one != end);
    return total;
}

/* Comparisons, since fminf and fmaxf are library calls on a Cortex-M4. */
static inline float smaller(float a, float b) { return a < b ? a : b; }
static inline float larger(float a, float b) { return a > b ? a : b; }
static inline float clamp(float value, float low, float high) { return smaller(larger(value, low), high); }
static inline float mix(float low, float high, float share) { return add_product(low, share, high - low); }
static inline float square(float value) { return value * value; }

typedef struct {
    float low, high;
} soc_interval;

static inline float hold(float value, soc_interval within) { return clamp(value, within.low, within.high); }

/* A gradual decision: 0 below the interval, 1 above it, and a straight line in between.
 * Rounding or a little noise can flip a sharp decision, and can only nudge this one. */
static inline float ramp(float value, soc_interval over)
{
    return clamp((value - over.low) * (1.0f / (over.high - over.low)), 0.0f, 1.0f);
}

static inline float between(const soc_vector *values, const soc_span *span)
{
    return mix(values->at[span->lower], values->at[span->upper], span->share);
}

static inline const float *matrix_row(const soc_matrix *matrix, int row)
{
    return &matrix->at[row * matrix->columns];
}

static inline const float *cube_row(const soc_cube *cube, int bank, int row)
{
    return &cube->at[(bank * cube->rows + row) * cube->columns];
}

/* The change in SOC over one second. */
static inline float soc_change(float coulombic_efficiency, float rate_c)
{
    return (rate_c > 0.0f ? coulombic_efficiency : 1.0f) * rate_c * HOURS_PER_STEP;
}

/* Compensated summation: `carry` keeps what rounding dropped, or a small current would count as none. */
static inline void accumulate(float *total, float *carry, float change)
{
    const float owed = change + *carry;
    const float updated = *total + owed;
    *carry = owed - (updated - *total);
    *total = updated;
}

/* `accumulate` as this library's compiler options built it, for the self-test. */
void soc_accumulate(float *total, float *carry, float change);

/* The first step counts no charge: the guess is the SOC at that sample. */
static inline bool is_first(const float *state) { return state[STARTED] < 0.5f; }

static inline bool is_unknown(const float *state)
{
    return is_first(state) && state[SOC] <= 0.0f && state[SIGMA] <= 0.0f;
}

/* An estimator inside another starts from the same guess. */
static inline void hand_down_guess(const float *outer, float *inner)
{
    if (is_first(outer)) {
        inner[SOC] = outer[SOC];
        inner[SIGMA] = outer[SIGMA];
    }
}

/* False for a NaN, which fails every comparison. */
static inline bool is_within(const soc_range *range, const soc_sample *x)
{
    return x->current_a >= range->lowest.current_a && x->current_a <= range->highest.current_a &&
           x->voltage_v >= range->lowest.voltage_v && x->voltage_v <= range->highest.voltage_v &&
           x->temperature_c >= range->lowest.temperature_c &&
           x->temperature_c <= range->highest.temperature_c;
}

#endif
