/* The CDKF without health. It takes the cell's resistance and the voltage sensor as tested, checks no reading,
 * and never restarts. It estimates the medium RC pair too. */
#include "soc_cdkf_search.h"

#define ANY_ERROR_V 1e6f

static NOT_INLINED void start(const soc_cdkf *p, float *state, float rate_c, float voltage_v, const soc_span *span)
{
    float regressors[REGRESSORS];
    set_priors(p, state, rate_c);
    set_known_states(p, state, rate_c);
    read_regressors(&p->cell, state, rate_c, regressors);
    soc_first_voltage first;
    first.voltage_v = voltage_v;
    first.rested = 1.0f - under_load(&p->cell, rate_c);
    first.hysteresis_sigma = state[DIAGONAL(CDKF_HYSTERESIS)];
    first.medium_sigma_c = state[DIAGONAL(CDKF_MEDIUM_PAIR)];
    first.slow_sigma_c = state[DIAGONAL(CDKF_SLOW_PAIR)];
    first.resistance_sigma = first.sensor_sigma_v = first.charged_sigma_v = 0.0f;
    first.most_error_v = ANY_ERROR_V;
    first.above_full = false;
    first.charged = first.charged_sigma = 0.0f;
    set_soc(p, state, is_unknown(state), regressors, span, &first);
}

static NOT_INLINED void predict(const soc_cdkf *p, float *state, float rate_c)
{
    soc_process process;
    advance_means(p, state, rate_c, &process);
    process.decay[ROW(CDKF_MEDIUM_PAIR)] = p->cell.pair_gains.at[MEDIUM_PAIR - FASTEST_PAIR];
    soc_time_update(&state[CDKF_ROOT], &process);
}

static float measurement(const float *state, const float *regressors, const float *row, float lasting_v,
                         float jacobian[SIZE])
{
    jacobian[ROW(CDKF_MEDIUM_PAIR)] = row[MEDIUM_PAIR];
    return tested_measurement(state, regressors, row, lasting_v, jacobian);
}

static NOT_INLINED void correct(const soc_cdkf *p, float *state, float rate_c, const soc_span *span,
                                const soc_sample *sample)
{
    float *root = &state[CDKF_ROOT];
    float regressors[REGRESSORS], row[COLUMNS], jacobian[SIZE], slopes[SIZE], ends[2];
    read_regressors(&p->cell, state, rate_c, regressors);
    soc_cell_look_up(&p->cell, state[SOC], span, row);
    const float factor = condition_factor(&p->error, &p->cell, span, sample->temperature_c, state[CDKF_LOAD]);
    const soc_voltage_error error =
        voltage_error(&p->error, row, factor, 0.0f, unseen_error(&p->error, row, regressors), 0.0f);

    const float centre_v = measurement(state, regressors, row, error.lasting_v, jacobian);
    for (int column = 1; column < SIZE; column++) {
        slopes[column] = slope_along(root, jacobian, column);
    }
    for (int side = 0; side < 2; side++) {
        const float sigmas = side == 0 ? STEP : -STEP;
        soc_cell_look_up(&p->cell, state[SOC] + sigmas * root[0], span, row);
        ends[side] = measurement(state, regressors, row, error.lasting_v, jacobian) - centre_v;
        ends[side] += sigmas * slope_along(root, jacobian, 0);
    }
    const soc_differences found = central_differences(ends[0], ends[1]);
    slopes[0] = found.slope;

    const float innovation = sample->voltage_v - centre_v - found.bend;
    const float nis = square(innovation) / (error.variance + dot(slopes, slopes, SIZE) + found.variance);
    state[CDKF_NIS] = mix(state[CDKF_NIS], smaller(nis, CORRECTION_MOST_NIS), p->surprise_gain);
    const float noise = error.variance * (1.0f + state[CDKF_NIS]);
    soc_measurement_update(state, root, slopes, noise + found.variance, innovation);
    state[SOC] = hold(state[SOC], BOUNDS_TABLE_SOC);
}

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_cdkf *p = (const soc_cdkf *)parameters;
    const soc_span span = soc_cell_bracket(&p->cell, sample->temperature_c);
    const float rate_c = sample->current_a / p->cell.capacity_ah;
    if (is_first(state)) {
        start(p, state, rate_c, sample->voltage_v, &span);
    } else {
        predict(p, state, rate_c);
    }
    correct(p, state, rate_c, &span, sample);
    state[SIGMA] = sqrtf(square(p->sigma_scale * state[CDKF_ROOT]) + square(p->sigma_floor));
    return 0u;
}
