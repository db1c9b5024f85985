#include "soc_cdkf_state.h"

#define STEP 1.7320508f /* the central difference's interval in sigmas: root 3 suits a Gaussian */
#define LOAD_GAIN 0.05f
#define USUAL_C 0.5f
#define MOST_SURPRISE 1e4f
#define MOST_STRANGENESS 10.0f
#define LOWEST_SOC (-0.03f)
#define HIGHEST_SOC 1.002f

/* Given the current, the process is linear in the state, so its central differences are exactly F S. */
static void predict(const soc_cdkf *p, float *state, float rate_c)
{
    const float *pair_gain = p->cell.pair_gains.at;
    const float held_gain = hysteresis_gain(&p->cell, rate_c);
    const float moved = counted(p->cell.coulombic_efficiency, rate_c);
    /* A table's error belongs to a place on it, so a resting cell gives the same evidence again, not new. */
    const float forgotten = smaller(p->offset_per_soc * fabsf(moved) + p->offset_per_s, 1.0f);
    float *mean = &state[MEAN];
    float *root = &state[ROOT];

    accumulate(&state[SOC], &state[CARRY], moved * (1.0f + mean[GAIN]) - mean[BIAS] * HOURS_PER_STEP);
    state[FAST_PAIRS] = mix(state[FAST_PAIRS], saturated(&p->cell, rate_c), pair_gain[0]);
    state[FAST_PAIRS + 1] = mix(state[FAST_PAIRS + 1], rate_c, pair_gain[1]);
    mean[MEDIUM] = mix(mean[MEDIUM], rate_c, pair_gain[2]);
    mean[SLOW] = mix(mean[SLOW], rate_c, pair_gain[3]);
    mean[HELD] = mix(mean[HELD], rate_c > 0.0f ? 1.0f : -1.0f, held_gain);
    mean[OFFSET] *= 1.0f - forgotten;
    state[LOAD] = mix(state[LOAD], fabsf(rate_c), LOAD_GAIN);

    /* wide = [F S | process noise]. F has this diagonal, and two more entries in the SOC's row. */
    const float kept[SIZE] = {
        1.0f, 1.0f, 1.0f, 1.0f - pair_gain[2], 1.0f - pair_gain[3], 1.0f - held_gain, 1.0f - forgotten,
    };
    float wide[SIZE][2 * SIZE] = {{0.0f}};
    for (int i = 0; i < SIZE; i++) {
        for (int j = 0; j <= i; j++) {
            wide[i][j] = kept[i] * root[packed(i, j)];
        }
        wide[i][SIZE + i] = p->drift.at[i];
    }
    wide[OFFSET][SIZE + OFFSET] = sqrtf(forgotten * (2.0f - forgotten));
    for (int j = 0; j <= GAIN; j++) {
        wide[Z][j] += moved * root[packed(GAIN, j)];
    }
    for (int j = 0; j <= BIAS; j++) {
        wide[Z][j] -= HOURS_PER_STEP * root[packed(BIAS, j)];
    }
    soc_triangularise(wide, root);
}

/* Volts per C of a small, lasting current. */
static float resistance(const float *row)
{
    float total = 0.0f;
    UNROLLED for (int n = OHMIC; n < DRIVES; n++) {
        total += row[n];
    }
    return total;
}

/* The voltage's change along one column of the factor, at a fixed SOC. */
static float along(const float *root, int column, const float *row, float offset_v)
{
    float change = offset_v * root[packed(OFFSET, column)];
    if (column <= HELD) {
        change += row[HYSTERESIS] * root[packed(HELD, column)];
    }
    if (column <= SLOW) {
        change += row[SLOW_PAIR] * root[packed(SLOW, column)];
    }
    if (column <= MEDIUM) {
        change += row[MEDIUM_PAIR] * root[packed(MEDIUM, column)];
    }
    if (column <= BIAS) {
        change -= resistance(row) * root[packed(BIAS, column)];
    }
    return change;
}

static float expected(const float *mean, const float *drives, const float *row, float offset_v)
{
    return terminal_voltage(row, drives) - resistance(row) * mean[BIAS] + offset_v * mean[OFFSET];
}

/* The factor by which the model's error grows between and beyond the trained temperatures. */
static float strangeness(const soc_cdkf *p, float temperature_c, const soc_span *climate)
{
    const float *trained_c = p->cell.temperatures_c.at;
    const float below_c = fabsf(temperature_c - trained_c[climate->lower]);
    const float above_c = fabsf(temperature_c - trained_c[climate->upper]);
    return smaller(1.0f + square(smaller(below_c, above_c) / p->unseen_span_c), MOST_STRANGENESS);
}

/* SOC comes first in a triangular factor, so only the first pair of sigma points moves in the table. */
static void correct(const soc_cdkf *p, float *state, float rate_c, const soc_sample *sample,
                    const soc_span *climate)
{
    float *mean = &state[MEAN];
    float *root = &state[ROOT];
    float drives[DRIVES], row[COLUMNS], other[COLUMNS], slopes[SIZE], gain[SIZE];
    read_drives(&p->cell, state, rate_c, drives);
    soc_cell_look_up(&p->cell, state[SOC], climate, row);

    /* How far to trust the cell model here: its lasting error, and the variance of its white noise. */
    const float busy = strangeness(p, sample->temperature_c, climate) *
                       (1.0f + p->load_scale * state[LOAD]) / (1.0f + p->load_scale * USUAL_C);
    const float unseen_c = larger(larger(mean[MEDIUM], mean[SLOW]) - p->charge_seen_c, 0.0f);
    const float unseen_v = p->novelty_scale * resistance(row) * unseen_c;
    const float offset_v = p->offset_scale * row[SLOW_ERROR] * busy + unseen_v;
    const float white_v = p->noise_scale * row[FAST_ERROR] * busy;
    const float noise = square(white_v) + square(p->noise_v) + square(unseen_v);

    /* The voltage at the centre, and its departures at the two sigma points. */
    const float centre = expected(mean, drives, row, offset_v);
    float ends[2];
    for (int n = 0; n < 2; n++) {
        const float sigmas = n == 0 ? STEP : -STEP;
        soc_cell_look_up(&p->cell, state[SOC] + sigmas * root[0], climate, other);
        ends[n] = expected(mean, drives, other, offset_v) + sigmas * along(root, Z, other, offset_v) - centre;
    }
    const float bend = (ends[0] + ends[1]) * (0.5f / (STEP * STEP));
    const float curvature = (STEP * STEP - 1.0f) * square(bend);
    const float innovation = sample->voltage_v - centre - bend;
    slopes[Z] = (ends[0] - ends[1]) * (0.5f / STEP);
    float variance = noise + curvature + square(slopes[Z]);
    for (int j = 1; j < SIZE; j++) {
        slopes[j] = along(root, j, row, offset_v);
        variance += square(slopes[j]);
    }

    /* The noise grows with this very innovation, so a voltage spike discounts itself. */
    const float surprise = smaller(square(innovation) / variance, MOST_SURPRISE);
    state[SURPRISE] = mix(state[SURPRISE], surprise, p->surprise_gain);
    soc_absorb(root, slopes, noise * (1.0f + state[SURPRISE]) + curvature, gain);

    accumulate(&state[SOC], &state[CARRY], gain[Z] * innovation);
    state[SOC] = clamp(state[SOC], LOWEST_SOC, HIGHEST_SOC);
    for (int n = 1; n < SIZE; n++) {
        mean[n] += gain[n] * innovation;
    }
}

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_cdkf *p = (const soc_cdkf *)parameters;
    const float rate_c = sample->current_a / p->cell.capacity_ah;
    const soc_span climate = soc_cell_climate(&p->cell, sample->temperature_c);

    if (is_first(state)) {
        soc_cdkf_start(p, state, rate_c, sample->voltage_v, &climate);
    } else {
        predict(p, state, rate_c);
    }
    correct(p, state, rate_c, sample, &climate);
    state[SIGMA] = sqrtf(square(p->sigma_scale * state[ROOT]) + square(p->sigma_floor));
    return 0u;
}
