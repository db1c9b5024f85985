#include "soc_cdkf_recovery.h"

void soc_cdkf_bridge_gap(const soc_cdkf *p, float *state, float rate_c, soc_process *process)
{
    const float gap_s = state[CDKF_MISSED] + state[CDKF_ASLEEP];
    const float unseen_c = unseen_current(state);
    state[SOC] += unseen_c * state[CDKF_MISSED] * HOURS_PER_STEP;
    process->noise[0] += smaller(gap_sigma(p->health.missed_c, state), BOUNDS_SOC_SIGMA);
    /* Every other state has wandered meanwhile, by no more than its prior. */
    for (int n = 1; n < SIZE; n++) {
        const float wandered = smaller(square(p->drift.at[n]) * gap_s, square(p->rested_sigma.at[n]));
        process->noise[n] = sqrtf(square(process->noise[n]) + wandered);
    }

    float regressors[REGRESSORS], shares[REGRESSORS];
    read_regressors(&p->cell, state, rate_c, regressors);
    relax(&p->cell, regressors, gap_s, unseen_c, shares);
    write_regressors(state, regressors);
    /* The RC pairs are as unknown as at a start under load, unless the cell has slept and is still at rest. */
    const float loaded = state[CDKF_ASLEEP] > 0.0f ? under_load(&p->cell, rate_c) : 1.0f;
    const int slow = ROW(CDKF_SLOW_PAIR);
    process->decay[slow] = mix(process->decay[slow], 1.0f, shares[SLOW_PAIR]);
    process->noise[slow] += shares[SLOW_PAIR] * mix(p->rested_sigma.at[slow], p->loaded_sigma.at[slow], loaded);
    if (p->surprise_gain > 0.0f) {
        state[CDKF_NIS] += START_LOADED_NIS * loaded * gap_s / (gap_s + RECOVERY_UNSETTLED_S);
    }

    /* Each second of the gap costs one of support, down to just above the first seconds after a start. */
    state[CDKF_SUPPORT] -= clamp(state[CDKF_SUPPORT] - (SENSORS_FIRST_S + 1.0f), 0.0f, gap_s);
    state[CDKF_MISSED] = 0.0f;
    state[CDKF_ASLEEP] = 0.0f;
}

static void hold_within_sigmas(const float *prior_sigmas, float *state, int field, float sigmas)
{
    const float limit = sigmas * prior_sigmas[ROW(field)];
    state[field] = clamp(state[field], -limit, limit);
}

void soc_cdkf_constrain(const float *prior_sigmas, float *state)
{
    project(state, &state[CDKF_ROOT], hold(state[SOC], BOUNDS_SOC), BOUNDS_PROJECTION_SIGMAS);
    hold_within_sigmas(prior_sigmas, state, CDKF_BIAS, BOUNDS_SENSOR_SIGMAS);
    hold_within_sigmas(prior_sigmas, state, CDKF_VOLTAGE_OFFSET, BOUNDS_SENSOR_SIGMAS);
    hold_within_sigmas(prior_sigmas, state, CDKF_MODEL_ERROR, BOUNDS_MODEL_ERROR_SIGMAS);
    state[CDKF_FADE] = hold(state[CDKF_FADE], BOUNDS_FADE);
    state[CDKF_HYSTERESIS] = hold(state[CDKF_HYSTERESIS], BOUNDS_HYSTERESIS);
    state[CDKF_SERIES_RESISTANCE] = hold(state[CDKF_SERIES_RESISTANCE], BOUNDS_RESISTANCE);
    state[CDKF_RESISTANCE] = hold(state[CDKF_RESISTANCE], BOUNDS_RESISTANCE);
    state[CDKF_ROOT] = smaller(state[CDKF_ROOT], BOUNDS_SOC_SIGMA);
}
