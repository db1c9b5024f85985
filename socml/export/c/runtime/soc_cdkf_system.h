/* The system that the CDKF estimates: the tested cell behind a current sensor with a bias.
 * This maps the filter's states to the cell model's. soc_cdkf_health.h adds ageing and the voltage's offset. */
#ifndef SOC_CDKF_SYSTEM_H
#define SOC_CDKF_SYSTEM_H

#include "soc_cdkf.h"
#include "soc_cdkf_state.h"
#include "soc_cell_loop.h"
#include "soc_cell_rules.h"

static inline void read_regressors(const soc_cell *cell, const float *state, float rate_c,
                                   float regressors[REGRESSORS])
{
    regressors[OCV] = 1.0f;
    regressors[HYSTERESIS] = state[CDKF_HYSTERESIS];
    regressors[OHMIC] = rate_c;
    regressors[KINETIC] = saturated(cell, rate_c);
    regressors[FASTEST_PAIR] = state[CDKF_FASTEST_PAIR];
    regressors[FAST_PAIR] = state[CDKF_FAST_PAIR];
    regressors[MEDIUM_PAIR] = state[CDKF_MEDIUM_PAIR];
    regressors[SLOW_PAIR] = state[CDKF_SLOW_PAIR];
}

static inline void write_regressors(float *state, const float regressors[REGRESSORS])
{
    state[CDKF_HYSTERESIS] = regressors[HYSTERESIS];
    state[CDKF_FASTEST_PAIR] = regressors[FASTEST_PAIR];
    state[CDKF_FAST_PAIR] = regressors[FAST_PAIR];
    state[CDKF_MEDIUM_PAIR] = regressors[MEDIUM_PAIR];
    state[CDKF_SLOW_PAIR] = regressors[SLOW_PAIR];
}

/* Move the means on by one second, and describe that step for the time update. */
static inline void advance_means(const soc_cdkf *p, float *state, float rate_c, soc_process *process)
{
    float regressors[REGRESSORS], shares[REGRESSORS];
    for (int n = 0; n < SIZE; n++) {
        process->decay[n] = 0.0f;
        process->noise[n] = p->drift.at[n];
    }
    read_regressors(&p->cell, state, rate_c, regressors);
    advance_cell(&p->cell, regressors, rate_c);
    decay_shares(&p->cell, rate_c, shares);
    write_regressors(state, regressors);
    process->decay[ROW(CDKF_SLOW_PAIR)] = shares[SLOW_PAIR];
    process->decay[ROW(CDKF_HYSTERESIS)] = shares[HYSTERESIS];
    state[CDKF_LOAD] = mix(state[CDKF_LOAD], fabsf(rate_c), ERROR_LOAD_GAIN);

    const float counted = soc_change(p->cell.coulombic_efficiency, rate_c);
    const float change = counted * (1.0f + state[CDKF_FADE]) - state[CDKF_BIAS] * HOURS_PER_STEP;
    accumulate(&state[SOC], &state[CDKF_CARRY], change);
    process->coupling[0] = 0.0f;
    process->coupling[ROW(CDKF_BIAS)] = -HOURS_PER_STEP;
    /* The charge of the sensor's noise never reaches the cell, so it is no evidence of the capacity. */
    const float steady = ramp(fabsf(state[CDKF_MEDIUM_PAIR] - state[CDKF_BIAS]), SENSORS_COUNTED_C);
    process->coupling[ROW(CDKF_FADE)] = larger(ramp(fabsf(rate_c), SENSORS_NOISE_C), steady) * counted;

    /* Under a longer or harder discharge than the table was fitted to, the slow pair is uncertain. This noise
     * gives it that standard deviation, which then fades with the pair itself as the cell relaxes. */
    const int slow = ROW(CDKF_SLOW_PAIR);
    const float unseen_c = p->error.novelty_scale * unseen_discharge(&p->error, regressors);
    process->noise[slow] = sqrtf(square(process->noise[slow]) + 2.0f * shares[SLOW_PAIR] * square(unseen_c));

    /* The lasting error is a first-order Markov process whose noise keeps its variance at 1. */
    const float forgotten = forgotten_share(&p->error, counted);
    state[CDKF_MODEL_ERROR] *= 1.0f - forgotten;
    process->decay[ROW(CDKF_MODEL_ERROR)] = forgotten;
    process->noise[ROW(CDKF_MODEL_ERROR)] = sqrtf(forgotten * (2.0f - forgotten));
}

#if SOC_CELL_LOOP
/* Move the major loop on. Its doubt grows between the branches, where no slow test has been. It falls as the
 * state is pushed against a branch, since every history ends there. */
static inline void advance_branch(const soc_cell *cell, float *state, float rate_c)
{
    const float before = state[FURTHER_BRANCH];
    const float pushed = before + branch_change(cell, rate_c - state[CDKF_BIAS]);
    const float after = clamp(pushed, DISCHARGED, CHARGED);
    const float crossed = fabsf(charged_share(after) - charged_share(before));
    float doubt = state[FURTHER_BRANCH_DOUBT];
    doubt += ERROR_CROSSING_GAIN * crossed * larger(ERROR_CROSSING_SIGMA - doubt, 0.0f);
    state[FURTHER_BRANCH] = after;
    state[FURTHER_BRANCH_DOUBT] = larger(doubt - ERROR_STOPPED_GAIN * fabsf(pushed - after), 0.0f);
}
#endif

/* The voltage of the cell as it was tested, at one row of the table. Fills in its derivatives.
 * A bias is a current that the cell does not carry, so its steady drop is taken out again. */
static inline float tested_measurement(const float *state, const float *regressors, const float *row,
                                       float lasting_v, float jacobian[SIZE])
{
    const float by_bias = -resistance(row);
    jacobian[ROW(CDKF_BIAS)] = by_bias;
    jacobian[ROW(CDKF_FADE)] = 0.0f;
    jacobian[ROW(CDKF_SLOW_PAIR)] = row[SLOW_PAIR];
    jacobian[ROW(CDKF_HYSTERESIS)] = row[HYSTERESIS];
    jacobian[ROW(CDKF_MODEL_ERROR)] = lasting_v;
    return terminal_voltage(row, regressors) + (lasting_v * state[CDKF_MODEL_ERROR] + by_bias * state[CDKF_BIAS]);
}

#endif
