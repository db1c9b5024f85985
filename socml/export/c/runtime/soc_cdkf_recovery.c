/* How the CDKF gets through gaps, faulty sensors and the ends of its tables, and what it has learned.
 * Decisions are ramps, not thresholds, so that float32 and float64 take them alike. */
#include "soc_cdkf_state.h"

#define SELF_DISCHARGE_PER_S (0.02f / (30.0f * 86400.0f)) /* the sigma of what is lost asleep: 2 % a month */
#define LOST_SIGMA 0.1f
#define MOST_SIGMA 0.3f
#define CARRIED_ON_S 1800.0f
#define SAME_V 2e-6f
#define NOISE_V 0.003f
#define MOVING_C 0.06f
#define LEAST_SLOPE_V 0.2f
#define FROZEN_V 0.02f
#define SENSOR_V 0.004f
#define JUMP_V 0.05f
#define FIRST_S 3.0f
#define LAG_STEP 0.1f
#define EMPTY (-0.1f)
/* Errors of the tables come back on every cycle, so no amount of data makes the capacity surer than this
 * share of itself and this share of its change. */
#define CAPACITY_FLOOR 0.01f
#define CAPACITY_SHARE 0.05f

float soc_cdkf_variance(const float *state, int field)
{
    const float *row = &state[CDKF_ROOT + packed(ROW(field), 0)];
    return dot(row, row, ROW(field) + 1);
}

soc_health soc_cdkf_health(const soc_cdkf *p, const float *state)
{
    const float gain = state[CDKF_GAIN];
    const float variance = is_first(state) ? square(p->rested_sigma.at[ROW(CDKF_GAIN)])
                                           : soc_cdkf_variance(state, CDKF_GAIN);
    const float sigma = sqrtf(variance + square(CAPACITY_FLOOR) + square(CAPACITY_SHARE * gain));
    soc_health health;
    health.capacity_ah = p->cell.capacity_ah / (1.0f + gain);
    health.capacity_sigma_ah = health.capacity_ah * sigma / (1.0f + gain);
    health.resistance_ratio = resistance_factor(p, state) + state[CDKF_SERIES_RESISTANCE];
    return health;
}

float soc_cdkf_gap_sigma(const soc_cdkf *p, const float *state)
{
    /* Half of what the band showed meanwhile, as the charge of the missed seconds is then guessed at. */
    const float missed = p->health.missed_c * state[CDKF_MISSED] * (0.5f * HOURS_PER_STEP);
    return missed + SELF_DISCHARGE_PER_S * state[CDKF_ASLEEP];
}

float soc_cdkf_is_lost(const soc_cdkf *p, const float *state)
{
    return larger(larger(ramp(-state[CDKF_SUPPORT], 0.25f, 0.5f), is_implausible(state)),
                  ramp(soc_cdkf_gap_sigma(p, state), LOST_SIGMA, LOST_SIGMA + 0.05f));
}

float soc_cdkf_unseen_current(const float *state)
{
    const float carried_on_c = state[CDKF_SLOW_PAIR] / (1.0f + square(state[CDKF_MISSED] / CARRIED_ON_S));
    return state[CDKF_ASLEEP] > 0.0f ? 0.0f : carried_on_c;
}

void soc_cdkf_bridge_gap(const soc_cdkf *p, float *state, float rate_c, float noise[SIZE], float decay[SIZE])
{
    static const int pairs[] = {CDKF_FASTEST_PAIR, CDKF_FAST_PAIR, CDKF_KNOWN_MEDIUM_PAIR, CDKF_SLOW_PAIR};
    const float missed_s = state[CDKF_MISSED];
    const float gap_s = missed_s + state[CDKF_ASLEEP];
    if (gap_s <= 0.0f) {
        return;
    }
    const float awake = state[CDKF_ASLEEP] > 0.0f ? 0.0f : 1.0f;
    const float unseen_c = soc_cdkf_unseen_current(state);
    state[SOC] += unseen_c * missed_s * HOURS_PER_STEP;
    noise[0] += smaller(soc_cdkf_gap_sigma(p, state), MOST_SIGMA);
    for (int n = 1; n < SIZE; n++) {
        const float wandered = smaller(square(p->drift.at[n]) * gap_s, square(p->rested_sigma.at[n]));
        noise[n] = sqrtf(square(noise[n]) + wandered);
    }

    /* The pairs relax. Missed samples, or a load on this one, leave them unknown. */
    const float loaded = larger(under_load(rate_c), awake);
    const int slow = ROW(CDKF_SLOW_PAIR);
    float relaxed = 0.0f;
    for (int n = 0; n < 4; n++) {
        const float per_s = logf(larger(1.0f - p->cell.pair_gains.at[n], 1e-9f));
        relaxed = 1.0f - expf(larger(gap_s * per_s, -30.0f));
        state[pairs[n]] = mix(state[pairs[n]], unseen_c, relaxed);
    }
    decay[slow] = mix(decay[slow], 1.0f, relaxed);
    noise[slow] += relaxed * mix(p->rested_sigma.at[slow], p->loaded_sigma.at[slow], loaded);
    state[CDKF_NIS] += p->surprise_gain > 0.0f ? 30.0f * loaded * gap_s / (gap_s + 30.0f) : 0.0f;
    state[CDKF_SUPPORT] -= clamp(state[CDKF_SUPPORT] - (FIRST_S + 1.0f), 0.0f, gap_s);
    state[CDKF_MISSED] = 0.0f;
    state[CDKF_ASLEEP] = 0.0f;
}

float soc_cdkf_check_voltage(const soc_cdkf *p, float *state, const float *row, const float *regressors,
                             const soc_reading *reading)
{
    const float innovation = reading->innovation;
    const float size_c = fabsf(reading->rate_c);
    const float moved_v = reading->voltage_v - state[CDKF_LAST_VOLTAGE];
    const float quick_v = row[OHMIC] + 0.5f * (row[KINETIC] + row[FASTEST_PAIR]);
    const float step_v = quick_v * (state[CDKF_LAST_RATE] - reading->rate_c);
    const float error =
        (square(row[SLOW_ERROR]) + square(row[FAST_ERROR])) * square(reading->scale) + square(SENSOR_V);

    /* Stuck: the reading stands although the current has stepped or charge has moved. */
    const float counted = size_c > MOVING_C ? size_c * HOURS_PER_STEP : 0.0f;
    const float owed_v = state[CDKF_FROZEN] + larger(fabsf(step_v) - NOISE_V, 0.0f) + LEAST_SLOPE_V * counted;
    const bool same = fabsf(moved_v) < SAME_V;
    const float live = same ? 1.0f / (1.0f + square(square(owed_v / FROZEN_V))) : 1.0f;
    state[CDKF_FROZEN] = same ? smaller(owed_v, 1.0f) : 0.4f * owed_v + 1e-9f;

    /* A jump: no cell's voltage moves so far unless its current does. It lasts until the voltage is back. */
    const float usual = square(JUMP_V) + 4.0f * smaller(error, square(JUMP_V)) + square(2.5f * owed_v);
    const float jump = square(innovation - state[CDKF_LAST_INNOVATION]) / usual;
    const float jumped = (1.0f - reading->resumed) * ramp(jump, 1.0f, 2.0f);
    const float followed = larger(live * (1.0f - jumped), reading->resumed);
    state[CDKF_LAST_INNOVATION] = mix(state[CDKF_LAST_INNOVATION], innovation, followed);

    /* Late: normalised least mean squares, since a lag shows only when the current steps. */
    const float power = square(step_v) + square(innovation) + 10.0f * error;
    state[CDKF_LAG] = clamp(state[CDKF_LAG] + LAG_STEP * live * step_v * innovation / power, -0.5f, 1.5f);

    const float drop_v = resistive_drop(row, regressors);
    const float explained = reading->spread + 2.0f * error + square(0.1f * drop_v) + square(step_v);
    const float excess = square(innovation) / explained;
    const float contradicts = live * larger(ramp(excess, 9.0f, 16.0f), jumped);
    /* In the first seconds a smaller jump will do: the voltage that was started on may have been a glitch. */
    const float early_jump = square(moved_v + step_v) / (square(JUMP_V) + square(step_v));
    const float early = (1.0f - reading->resumed) * ramp(state[CDKF_SUPPORT], FIRST_S + 1.0f, FIRST_S);
    const float against = 2.0f * contradicts + (FIRST_S + 2.0f) * early * ramp(early_jump, 1.0f, 2.0f);
    state[CDKF_SUPPORT] = smaller(state[CDKF_SUPPORT] + (live - against), p->health.patience_s);
    /* The fault may as well be the current sensor's, and then charge goes uncounted. */
    state[CDKF_ROOT] += contradicts * p->health.missed_c * (2.0f * HOURS_PER_STEP);
    /* Below the tables the voltage says nothing, and the other states would wind up on it. */
    const float ignored = larger(contradicts, ramp(p->cell.socs.at[0] - state[SOC], -0.01f, 0.0f));
    return (1.0f + square(0.1f * smaller(excess, 1e3f)) + 1e4f * square(square(ignored))) / live;
}

static void hold_within_sigmas(const soc_cdkf *p, float *state, int field, float sigmas)
{
    const float limit = sigmas * p->rested_sigma.at[ROW(field)];
    state[field] = clamp(state[field], -limit, limit);
}

/* A bare clamp on the SOC would leave the states that are correlated with it to wind up. So the whole
 * estimate is projected onto the limit, along the covariance. */
void soc_cdkf_constrain(const soc_cdkf *p, float *state)
{
    const float excess = state[SOC] - clamp(state[SOC], EMPTY, HIGHEST_SOC);
    const float sigmas = clamp(excess / state[CDKF_ROOT], -1.0f, 1.0f);
    state[SOC] -= excess;
    for (int n = 1; n < SIZE; n++) {
        state[CDKF_CARRY + n] -= sigmas * state[CDKF_ROOT + packed(n, 0)];
    }
    hold_within_sigmas(p, state, CDKF_BIAS, 8.0f);
    hold_within_sigmas(p, state, CDKF_VOLTAGE_OFFSET, 8.0f);
    hold_within_sigmas(p, state, CDKF_MODEL_ERROR, 10.0f);
    state[CDKF_GAIN] = clamp(state[CDKF_GAIN], -0.3f, 1.5f);
    state[CDKF_HYSTERESIS] = clamp(state[CDKF_HYSTERESIS], -2.0f, 2.0f);
    state[CDKF_SERIES_RESISTANCE] = clamp(state[CDKF_SERIES_RESISTANCE], -0.7f, 4.0f);
    state[CDKF_RESISTANCE] = clamp(state[CDKF_RESISTANCE], -0.7f, 4.0f);
    state[CDKF_ROOT] = smaller(state[CDKF_ROOT], MOST_SIGMA);
}
