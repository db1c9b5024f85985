/* What both CDKFs do at their first sample: how polarised is the cell, and where on the voltage curve? */
#ifndef SOC_CDKF_SEARCH_H
#define SOC_CDKF_SEARCH_H

#include "soc_cdkf_system.h"

#define UNIFORM (1.0f / 12.0f) /* the variance of a uniform distribution of width 1 */
#define TINY_MASS 1e-30f
#define TINY_V 1e-6f

/* A voltage, and the standard deviations of all that is unknown about it but the SOC. */
typedef struct {
    float voltage_v;
    float rested; /* from 0 to 1: whether the cell has rested before it */
    float hysteresis_sigma, medium_sigma_c, slow_sigma_c, resistance_sigma, sensor_sigma_v;
    float charged_sigma_v; /* of a resting cell, which may have been charged last */
    float most_error_v;    /* the most of the table's lasting error that is voltage, and not a knee's SOC */
    bool above_full;       /* whether a voltage above the whole curve means full, as just after a charge */
    float charged, charged_sigma; /* the share of the major loop's gap that the voltage shows, and its doubt */
} soc_first_voltage;

typedef struct {
    float mean, variance;
} soc_gaussian;

/* The variance of the first voltage at one row of the table. */
static inline float voltage_variance(const soc_first_voltage *first, const float *regressors, const float *row,
                                     float soc)
{
    const float lasting_v = smaller(row[SLOW_ERROR], first->most_error_v);
    return square(START_ERROR_SIGMAS) * (square(lasting_v) + square(row[FAST_ERROR])) +
           square(row[HYSTERESIS] * first->hysteresis_sigma) +
           square((row[FAST_PAIR] + row[MEDIUM_PAIR]) * first->medium_sigma_c) +
           square(row[SLOW_PAIR] * first->slow_sigma_c) +
           square(resistive_drop(row, regressors) * first->resistance_sigma) + square(first->sensor_sigma_v) +
           square(first->charged_sigma_v * (1.0f - ramp(soc, ERROR_TOP_SOC)));
}

/* The SOC given one voltage. Sigma points cannot describe a wide guess on a curve that is flat in the middle
 * and steep at the ends. So each segment of the table is a hypothesis, weighed by the voltage and the guess. */
static inline soc_gaussian search(const soc_cell *cell, const soc_span *span, const float *regressors,
                                  const soc_first_voltage *first, float guess, float guess_sigma)
{
    const float *socs = cell->socs.at;
    const float *cold = cube_row(&cell->table, span->lower, 0);
    const float *warm = cube_row(&cell->table, span->upper, 0);
    /* The moments are taken about half charge, which keeps their digits in float32. */
    float mass = TINY_MASS, first_moment = 0.0f, second_moment = 0.0f, below_v = 0.0f;
    for (int k = 1; k < cell->socs.size - 1; k++) {
        float row[COLUMNS];
        UNROLLED for (int n = 0; n < COLUMNS; n++) {
            row[n] = mix(cold[k * COLUMNS + n], warm[k * COLUMNS + n], span->share);
        }
        const float hysteresis_v = row[HYSTERESIS] * first->rested * rested_hysteresis(socs[k]);
#if SOC_CELL_LOOP
        const float gap_v = tabulated_gap(cell, k, span);
#else
        const float gap_v = 0.0f;
#endif
        const float above_v = terminal_voltage(row, regressors) + hysteresis_v + first->charged * gap_v;
        if (k > 1) {
            const float rise_v = above_v - below_v;
            const float length = socs[k] - socs[k - 1];
            float innovation = first->voltage_v - 0.5f * (above_v + below_v);
            if (first->above_full && k == cell->socs.size - 2) {
                innovation = smaller(innovation, 0.5f * fabsf(rise_v));
            }
            /* Within a segment the voltage is straight, so its posterior is a Kalman update of a uniform. */
            const float noise = voltage_variance(first, regressors, row, socs[k]) + square(first->charged_sigma * gap_v);
            const float total = noise + square(rise_v) * UNIFORM;
            const float soc = socs[k - 1] + length * clamp(0.5f + innovation * rise_v * UNIFORM / total, 0.0f, 1.0f);
            float knee_soc = larger(row[SLOW_ERROR] - first->most_error_v, 0.0f) * length / (fabsf(rise_v) + TINY_V);
#if SOC_CELL_LOOP
            /* Full is where the SOC is measured from, so the knee below it cannot lie far off. */
            knee_soc = smaller(knee_soc, 0.5f * (1.0f - socs[k - 1]));
#endif
            const float variance =
                square(length) * UNIFORM * noise / total + square(smaller(knee_soc, START_MOST_KNEE_SOC));
            /* Student's t with 7 and 3 degrees of freedom: some segment has weight however wrong either is. */
            const float likelihood = square(square(1.0f / (1.0f + square(innovation) / (7.0f * total))));
            const float prior = square(1.0f / (1.0f + square((soc - guess) / guess_sigma) / 3.0f));
            const float weight = length * likelihood * prior / sqrtf(total);
            mass += weight;
            first_moment += weight * (soc - 0.5f);
            second_moment += weight * (square(soc - 0.5f) + variance);
        }
        below_v = above_v;
    }
    const float mean = first_moment / mass;
    const soc_gaussian found = {0.5f + mean, larger(second_moment / mass - square(mean), 0.0f) + START_LEAST_VARIANCE};
    return found;
}

/* Set the estimated states but the SOC, given only the first current. */
static inline void set_priors(const soc_cdkf *p, float *fresh, float rate_c)
{
    const float loaded = under_load(&p->cell, rate_c);
    const float discharging = rate_c < 0.0f ? loaded : 0.0f;
    for (int n = 1; n < SIZE; n++) {
        /* A charging current is a charger's or a brake's, so the history may lie on either side. */
        const float spread = p->loaded_sigma.at[n] + (loaded - discharging) * fabsf(p->loaded_mean.at[n]);
        fresh[CDKF_CARRY + n] = discharging * p->loaded_mean.at[n];
        fresh[DIAGONAL(CDKF_CARRY + n)] = mix(p->rested_sigma.at[n], spread, loaded);
    }
}

/* Set the two fastest RC pairs, the recent load and the recent NIS. The medium pair must be set. */
static inline void set_known_states(const soc_cdkf *p, float *fresh, float rate_c)
{
    const float loaded = under_load(&p->cell, rate_c);
    fresh[CDKF_FASTEST_PAIR] = loaded * saturated(&p->cell, rate_c);
    fresh[CDKF_FAST_PAIR] = mix(fresh[CDKF_MEDIUM_PAIR], rate_c, START_FAST_SHARE * loaded);
    fresh[CDKF_LOAD] = fabsf(rate_c);
    fresh[CDKF_NIS] = p->surprise_gain > 0.0f ? START_LOADED_NIS * loaded : 0.0f;
}

/* Replace the guess in `fresh` by what it and the first voltage say together. */
static inline void set_soc(const soc_cdkf *p, float *fresh, bool unknown, const float *regressors,
                           const soc_span *span, const soc_first_voltage *first)
{
    const float guess = unknown ? UNKNOWN_SOC : fresh[SOC];
    const float sigma = unknown ? START_NO_GUESS_SIGMA : larger(fresh[SIGMA], START_LEAST_SIGMA);
    const soc_gaussian found = search(&p->cell, span, regressors, first, guess, sigma);
    if (p->search_widening > 0.0f) {
        const float vagueness = 1.0f / (1.0f + square(square(START_TRUSTED_SIGMA / sigma)));
        const float found_sigma = smaller(p->search_widening * sqrtf(found.variance), BOUNDS_SOC_SIGMA);
        fresh[SOC] = mix(guess, found.mean, vagueness);
        fresh[SIGMA] = mix(sigma, smaller(found_sigma, sigma), vagueness);
    } else {
        fresh[SOC] = unknown ? found.mean : guess;
        fresh[SIGMA] = smaller(sigma, BOUNDS_SOC_SIGMA);
    }
    fresh[CDKF_ROOT] = fresh[SIGMA];
    fresh[CDKF_HYSTERESIS] += first->rested * rested_hysteresis(fresh[SOC]);
}

#endif
