#include "soc_cdkf_state.h"

#define STEP 1.7320508f /* the central difference's interval in sigmas: root 3 suits a Gaussian */
#define LOAD_GAIN 0.05f
#define USUAL_C 0.5f
#define MOST_NIS 1e4f
#define MOST_EXTRAPOLATION 10.0f
#define LOWEST_SOC (-0.03f)
#define HIGHEST_SOC 1.002f

/* Given the current, the process is linear in the state, so its central differences are exactly F S. */
static void predict(const soc_cdkf *p, float *state, float rate_c)
{
    const float *pair_gain = p->cell.pair_gains.at;
    const float hysteresis_share = hysteresis_gain(&p->cell, rate_c);
    const float moved = soc_change(p->cell.coulombic_efficiency, rate_c);
    /* A table's error belongs to a place on it, so a resting cell gives the same evidence again, not new. */
    const float forgotten = smaller(p->offset_per_soc * fabsf(moved) + p->offset_per_s, 1.0f);
    float *root = &state[CDKF_ROOT];

    accumulate(&state[SOC], &state[CDKF_CARRY], moved * (1.0f + state[CDKF_GAIN]) - state[CDKF_BIAS] * HOURS_PER_STEP);
    state[CDKF_FASTEST_PAIR] = mix(state[CDKF_FASTEST_PAIR], saturated(&p->cell, rate_c), pair_gain[0]);
    state[CDKF_FAST_PAIR] = mix(state[CDKF_FAST_PAIR], rate_c, pair_gain[1]);
    state[CDKF_MEDIUM_PAIR] = mix(state[CDKF_MEDIUM_PAIR], rate_c, pair_gain[2]);
    state[CDKF_SLOW_PAIR] = mix(state[CDKF_SLOW_PAIR], rate_c, pair_gain[3]);
    state[CDKF_HYSTERESIS] = mix(state[CDKF_HYSTERESIS], rate_c > 0.0f ? 1.0f : -1.0f, hysteresis_share);
    state[CDKF_MODEL_ERROR] *= 1.0f - forgotten;
    state[CDKF_LOAD] = mix(state[CDKF_LOAD], fabsf(rate_c), LOAD_GAIN);

    /* compound = [F S | process noise]. F is one minus this diagonal, with two more entries in the SOC's row. */
    float decay[SIZE] = {0.0f};
    decay[ROW(CDKF_MEDIUM_PAIR)] = pair_gain[2];
    decay[ROW(CDKF_SLOW_PAIR)] = pair_gain[3];
    decay[ROW(CDKF_HYSTERESIS)] = hysteresis_share;
    decay[ROW(CDKF_MODEL_ERROR)] = forgotten;
    float compound[SIZE][2 * SIZE] = {{0.0f}};
    for (int i = 0; i < SIZE; i++) {
        for (int j = 0; j <= i; j++) {
            compound[i][j] = (1.0f - decay[i]) * root[packed(i, j)];
        }
        compound[i][SIZE + i] = p->drift.at[i];
    }
    compound[ROW(CDKF_MODEL_ERROR)][SIZE + ROW(CDKF_MODEL_ERROR)] = sqrtf(forgotten * (2.0f - forgotten));
    for (int j = 0; j <= ROW(CDKF_GAIN); j++) {
        compound[0][j] += moved * root[packed(ROW(CDKF_GAIN), j)];
    }
    for (int j = 0; j <= ROW(CDKF_BIAS); j++) {
        compound[0][j] -= HOURS_PER_STEP * root[packed(ROW(CDKF_BIAS), j)];
    }
    soc_triangularise(compound, root);
}

/* Volts per C of a small, lasting current. */
static float resistance(const float *row)
{
    float total = 0.0f;
    UNROLLED for (int n = OHMIC; n < REGRESSORS; n++) {
        total += row[n];
    }
    return total;
}

/* The voltage expected at one row of the table. Fills in its derivative by each state but the SOC. */
static float measurement(const float *state, const float *regressors, const float *row, float error_v,
                         float jacobian[SIZE])
{
    const float lasting_v = resistance(row);
    jacobian[0] = 0.0f;
    jacobian[ROW(CDKF_BIAS)] = -lasting_v;
    jacobian[ROW(CDKF_GAIN)] = 0.0f;
    jacobian[ROW(CDKF_MEDIUM_PAIR)] = row[MEDIUM_PAIR];
    jacobian[ROW(CDKF_SLOW_PAIR)] = row[SLOW_PAIR];
    jacobian[ROW(CDKF_HYSTERESIS)] = row[HYSTERESIS];
    jacobian[ROW(CDKF_MODEL_ERROR)] = error_v;
    return terminal_voltage(row, regressors) - lasting_v * state[CDKF_BIAS] + error_v * state[CDKF_MODEL_ERROR];
}

/* The voltage's change along one column of the factor, at a fixed SOC. */
static float slope(const float *root, const float jacobian[SIZE], int column)
{
    float change = 0.0f;
    for (int i = column; i < SIZE; i++) {
        change = add_product(change, jacobian[i], root[packed(i, column)]);
    }
    return change;
}

/* The factor by which the model's error grows between and beyond the trained temperatures. */
static float extrapolation(const soc_cdkf *p, float temperature_c, const soc_span *bracket)
{
    const float *trained_c = p->cell.temperatures_c.at;
    const float below_c = fabsf(temperature_c - trained_c[bracket->lower]);
    const float above_c = fabsf(temperature_c - trained_c[bracket->upper]);
    return smaller(1.0f + square(smaller(below_c, above_c) / p->unseen_span_c), MOST_EXTRAPOLATION);
}

/* SOC comes first in a triangular factor, so only the first pair of sigma points moves in the table. */
static void correct(const soc_cdkf *p, float *state, float rate_c, const soc_sample *sample,
                    const soc_span *bracket)
{
    float *root = &state[CDKF_ROOT];
    float regressors[REGRESSORS], row[COLUMNS], other[COLUMNS], jacobian[SIZE], slopes[SIZE], gain[SIZE];
    read_regressors(&p->cell, state, rate_c, regressors);
    soc_cell_look_up(&p->cell, state[SOC], bracket, row);

    /* How far to trust the cell model here: its lasting error, and the variance of its white noise. */
    const float scale = extrapolation(p, sample->temperature_c, bracket) *
                       (1.0f + p->load_scale * state[CDKF_LOAD]) / (1.0f + p->load_scale * USUAL_C);
    const float unseen_c = larger(larger(state[CDKF_MEDIUM_PAIR], state[CDKF_SLOW_PAIR]) - p->charge_seen_c, 0.0f);
    const float unseen_v = p->novelty_scale * resistance(row) * unseen_c;
    const float error_v = p->offset_scale * row[SLOW_ERROR] * scale + unseen_v;
    const float white_v = p->noise_scale * row[FAST_ERROR] * scale;
    const float noise = square(white_v) + square(p->noise_v) + square(unseen_v);

    /* The voltage at the centre, and its departures at the two sigma points. */
    const float centre = measurement(state, regressors, row, error_v, jacobian);
    for (int j = 1; j < SIZE; j++) {
        slopes[j] = slope(root, jacobian, j);
    }
    float ends[2];
    for (int n = 0; n < 2; n++) {
        const float sigmas = n == 0 ? STEP : -STEP;
        soc_cell_look_up(&p->cell, state[SOC] + sigmas * root[0], bracket, other);
        ends[n] = measurement(state, regressors, other, error_v, jacobian) - centre;
        ends[n] += sigmas * slope(root, jacobian, 0);
    }
    const float bend = (ends[0] + ends[1]) * (0.5f / (STEP * STEP));
    const float curvature = (STEP * STEP - 1.0f) * square(bend);
    const float innovation = sample->voltage_v - centre - bend;
    slopes[0] = (ends[0] - ends[1]) * (0.5f / STEP);
    float variance = noise + curvature + square(slopes[0]);
    for (int j = 1; j < SIZE; j++) {
        variance += square(slopes[j]);
    }

    /* The noise grows with this very innovation, so a voltage spike discounts itself. */
    const float nis = smaller(square(innovation) / variance, MOST_NIS);
    state[CDKF_NIS] = mix(state[CDKF_NIS], nis, p->surprise_gain);
    soc_measurement_update(root, slopes, noise * (1.0f + state[CDKF_NIS]) + curvature, gain);

    accumulate(&state[SOC], &state[CDKF_CARRY], gain[0] * innovation);
    state[SOC] = clamp(state[SOC], LOWEST_SOC, HIGHEST_SOC);
    for (int n = 1; n < SIZE; n++) {
        state[CDKF_CARRY + n] += gain[n] * innovation;
    }
}

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_cdkf *p = (const soc_cdkf *)parameters;
    const float rate_c = sample->current_a / p->cell.capacity_ah;
    const soc_span bracket = soc_cell_bracket(&p->cell, sample->temperature_c);

    if (is_first(state)) {
        soc_cdkf_start(p, state, rate_c, sample->voltage_v, &bracket);
    } else {
        predict(p, state, rate_c);
    }
    correct(p, state, rate_c, sample, &bracket);
    state[SIGMA] = sqrtf(square(p->sigma_scale * state[CDKF_ROOT]) + square(p->sigma_floor));
    return 0u;
}
