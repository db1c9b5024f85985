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

/* Fill `sure` with the regressors, less any part of the currents that may be the sensor's noise. The voltage
 * does not follow that noise, so a steady load or a rest would seem to prove that the cell has no resistance. */
static inline void remove_noise(const soc_cell *cell, const float *regressors, float sure[REGRESSORS])
{
    const float steady_c = regressors[SLOW_PAIR];
    const float saturated_c = saturated(cell, steady_c);
    const float real = ramp(fabsf(steady_c), SENSORS_STEADY_NOISE_C);
    sure[OCV] = regressors[OCV];
    sure[HYSTERESIS] = regressors[HYSTERESIS];
    for (int n = OHMIC; n < REGRESSORS; n++) {
        const float level = n == KINETIC || n == FASTEST_PAIR ? saturated_c : steady_c;
        const float change = regressors[n] - level;
        sure[n] = real * level + ramp(fabsf(change), SENSORS_NOISE_C) * change;
    }
}

#endif
