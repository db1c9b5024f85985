/* The system of a CDKF that tracks health: the tested cell, aged, behind a voltage sensor with an offset. */
#ifndef SOC_CDKF_HEALTH_H
#define SOC_CDKF_HEALTH_H

#include "soc_cdkf_system.h"

/* The share of the fade that shows in the resistance: 1 for a cell that has lost capacity. It falls as the
 * capacity rises above the tested one, since a low resistance is seldom the sign of a larger cell. */
static inline float coupled_share(const soc_cdkf_health_parameters *health, const float *state)
{
    return 1.0f / sqrtf(1.0f + square(health->uncoupling * smaller(state[CDKF_FADE], 0.0f)));
}

/* The factor by which all the resistances of the table have grown. */
static inline float resistance_factor(const soc_cdkf_health_parameters *health, const float *state)
{
    const float by_fade = health->capacity_coupling * coupled_share(health, state) * state[CDKF_FADE];
    return 1.0f + by_fade + state[CDKF_RESISTANCE];
}

/* The reading expected at one row of the table. Fills in its derivative by each state but the SOC. */
static inline float measurement(const soc_cdkf_health_parameters *health, const float *state,
                                const float *regressors, const float *row, float lasting_v, float jacobian[SIZE])
{
    const float factor = resistance_factor(health, state);
    const float share = coupled_share(health, state); /* its cube is the derivative of share times fade */
    const float fade_slope = health->capacity_coupling * square(share) * share;
    const float drop_v = resistive_drop(row, regressors);
    const float series_v = health->pulse_resistance_v * regressors[OHMIC];
    const float aged_v = (factor - 1.0f) * drop_v + state[CDKF_SERIES_RESISTANCE] * series_v;
    const float tested_v = tested_measurement(state, regressors, row, lasting_v, jacobian);
    jacobian[ROW(CDKF_SLOW_PAIR)] *= factor;
    jacobian[ROW(CDKF_FADE)] = fade_slope * drop_v;
    jacobian[ROW(CDKF_RESISTANCE)] = drop_v;
    jacobian[ROW(CDKF_SERIES_RESISTANCE)] = series_v;
    jacobian[ROW(CDKF_VOLTAGE_OFFSET)] = 1.0f;
    return tested_v + aged_v + state[CDKF_VOLTAGE_OFFSET];
}

/* How far off `measurement` may be. Sets `shift_v` to what the cell's history adds to it. */
static inline soc_voltage_error measurement_error(const soc_cdkf *p, const float *state, const float *regressors,
                                                  const float *row, const soc_span *span, float temperature_c,
                                                  float *shift_v)
{
    const float load_c = state[CDKF_LOAD];
    const float ageing = ageing_of(state[CDKF_FADE], state[CDKF_RESISTANCE] + state[CDKF_SERIES_RESISTANCE]);
    const float hysteresis_sigma = sqrtf(variance_of(state, CDKF_HYSTERESIS));
    const soc_history_error history = history_error(&p->error, regressors, state[SOC], load_c, hysteresis_sigma);
    const float further_v = history.error_v + aged_drop_error(&p->error, row, ageing, load_c);
    const float factor = condition_factor(&p->error, &p->cell, span, temperature_c, load_c);
    *shift_v = history.shift_v;
    return voltage_error(&p->error, row, regressors, factor, ageing, further_v);
}

#endif
