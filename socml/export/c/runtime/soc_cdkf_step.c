/* One second of the CDKF: predict, restart if the SOC is lost, and correct by the voltage.
 * This joins three parts that know nothing of each other: the algebra, the system, and the diagnostics. */
#include "soc_cdkf_diagnostics.h"
#include "soc_cdkf_lookup.h"
#include "soc_cdkf_recovery.h"
#if SOC_CELL_LOOP
#include "soc_cdkf_anchors.h"
#endif

typedef struct {
    float voltage_v;
    float variance; /* that the states give the voltage, including curvature_variance */
    float curvature_variance;
    float falling_v; /* how far the table's voltage falls over one sigma of rising SOC; 0 in a sound table */
} prediction;

static NOT_INLINED void predict(const soc_cdkf *p, float *state, float rate_c)
{
    soc_process process;
    advance_means(p, state, rate_c, &process);
#if SOC_CELL_LOOP
    advance_branch(&p->cell, state, rate_c);
#endif
    const float unread = unread_sigma(rate_c);
    process.noise[0] = sqrtf(square(process.noise[0]) + unread * (2.0f * state[CDKF_ROOT] + unread));
    if (state[CDKF_MISSED] + state[CDKF_ASLEEP] > 0.0f) {
        soc_cdkf_bridge_gap(p, state, rate_c, &process);
    }
    soc_time_update(&state[CDKF_ROOT], &process);
}

/* Take the sigma points through the measurement, and fill in its slope along each column of the factor.
 * The SOC comes first in a triangular factor, so only the first column moves it. Along the other columns the
 * measurement is linear, and its Jacobian gives what their sigma points would. */
static prediction predict_voltage(const soc_cdkf *p, const float *state, const float *regressors, const float *row,
                                  const soc_conditions *now, float lasting_v, float slopes[SIZE])
{
    const float *root = &state[CDKF_ROOT];
    float jacobian[SIZE], sure[REGRESSORS];
    const float expected_v = measurement(&p->health, state, regressors, row, lasting_v, jacobian);
    /* The slopes are taken without the current's noise, which is in the innovation too and would bias the update. */
    remove_noise(&p->cell, regressors, sure);
    const float centre_v = measurement(&p->health, state, sure, row, lasting_v, jacobian);
    for (int column = 1; column < SIZE; column++) {
        slopes[column] = slope_along(root, jacobian, column);
    }

    /* At the first column's two sigma points: the change by the SOC alone, and with the states that follow it. */
    float by_soc[2], by_all[2];
    for (int side = 0; side < 2; side++) {
        const float sigmas = side == 0 ? STEP : -STEP;
        float other_row[COLUMNS];
        look_up_at(&p->cell, state, state[SOC] + sigmas * root[0], now, other_row);
        by_soc[side] = measurement(&p->health, state, sure, other_row, lasting_v, jacobian) - centre_v;
        by_all[side] = by_soc[side] + sigmas * slope_along(root, jacobian, 0);
    }
    const soc_differences found = central_differences(by_all[0], by_all[1]);

    /* No cell's voltage falls as its SOC rises. Where the table's does, as at a knee under charge, it is flat. */
    const float falling_v = larger(-central_differences(by_soc[0], by_soc[1]).slope, 0.0f);
    slopes[0] = found.slope + falling_v;
    const prediction predicted = {
        expected_v + found.bend, dot(slopes, slopes, SIZE) + found.variance, found.variance, falling_v,
    };
    return predicted;
}

/* The factor on the variance of a reading: about 1 for a sound one, and huge for one to be ignored. */
static float discount(const soc_diagnosis *diagnosis, float above_table_end)
{
    const float outlier = square(smaller(diagnosis->nis, CORRECTION_MOST_OUTLIER_NIS) / CORRECTION_OUTLIER_NIS);
    const float beyond_table = clamp(1.0f - above_table_end / CORRECTION_TABLE_END_SOC, 0.0f, 1.0f);
    const float ignored = larger(diagnosis->contradicts, beyond_table);
    return (1.0f + outlier + CORRECTION_IGNORED_FACTOR * square(square(ignored))) / diagnosis->live;
}

/* What the curve's bend adds to the noise. It is not white, but the same until the SOC has moved on. */
static float bend_noise(const float *state, float curvature_variance)
{
    const float span_soc = CORRECTION_CURVATURE_SPAN * larger(state[CDKF_ROOT] - CORRECTION_STRAIGHT_SIGMA, 0.0f);
    const float repeats = span_soc * 3600.0f / (state[CDKF_LOAD] + CORRECTION_SLOWEST_C);
    return curvature_variance + repeats * smaller(curvature_variance, square(CORRECTION_KNEE_V));
}

/* Correct the states by the voltage. `rate_c` is the current at the moment when the voltage was read. */
static NOT_INLINED void correct(const soc_cdkf *p, float *state, float rate_c, const soc_span *span,
                                const soc_reading *reading)
{
    float regressors[REGRESSORS], row[COLUMNS], slopes[SIZE], shift_v;
    read_regressors(&p->cell, state, rate_c, regressors);
    soc_conditions now;
    now.span = *span;

    /* The cell model says what voltage to expect, and how far off that may be. */
    const soc_voltage_error error = look_up_now(p, state, regressors, reading->temperature_c, &now, row, &shift_v);
    const prediction predicted = predict_voltage(p, state, regressors, row, &now, error.lasting_v, slopes);
    const float innovation = reading->voltage_v - shift_v - predicted.voltage_v;
    float noise = error.variance + square(CORRECTION_FALLING_SCALE * predicted.falling_v);

    /* The noise adapts to the recent innovations. They include this one, so a spike discounts itself. */
    const float nis = smaller(square(innovation) / (noise + predicted.variance), CORRECTION_MOST_NIS);
    state[CDKF_NIS] = mix(state[CDKF_NIS], nis, p->surprise_gain);
    noise *= 1.0f + state[CDKF_NIS];

    /* The diagnostics discount a doubtful reading further. If it is the current that is wrong, charge is lost. */
    soc_expectation expected;
    expected.innovation = innovation;
    expected.variance = predicted.variance + square(error.unseen_v);
    expected.table_variance = error.table_variance;
    expected.drop_v = resistive_drop(row, regressors);
    expected.step_resistance_v = step_resistance(row);
    const soc_diagnosis diagnosis = soc_cdkf_diagnose(p->health.patience_s, state, reading, &expected);
    noise *= discount(&diagnosis, state[SOC] - p->cell.socs.at[0]);
    state[CDKF_ROOT] += diagnosis.contradicts * p->health.missed_c * (CORRECTION_UNCOUNTED_FACTOR * HOURS_PER_STEP);

    const float bend_variance = bend_noise(state, predicted.curvature_variance);
    soc_measurement_update(state, &state[CDKF_ROOT], slopes, noise + bend_variance, innovation);
    note_correction(state, innovation * predicted.variance / (predicted.variance + noise));
#if SOC_CELL_LOOP
    doubt_sleep(state, reading->slept, diagnosis.nis, sqrtf(error.table_variance) / p->anchors.hidden_v);
    soc_cdkf_anchor_at_full(p, state, rate_c, reading->voltage_v, resistance(row), diagnosis.jumped);
#endif
    soc_cdkf_constrain(p->rested_sigma.at, state);
}

/* Move the predicted state to a fresh one by the share `restart`, which a sleep may raise. Returns that share. */
static NOT_INLINED float start_afresh(const soc_cdkf *p, float *state, float rate_c, float voltage_v,
                                      const soc_span *span, float restart, bool woken, float slept)
{
    float fresh[FURTHER_END] = {0.0f};
    soc_cdkf_start(p, state, fresh, rate_c, voltage_v, span, slept);
    if (woken) {
        restart = larger(restart, has_moved(state, fresh));
    }
    for (int n = SOC; n < (SOC_CELL_LOOP ? FURTHER_ROUGHNESS : CDKF_END); n++) {
        state[n] = restart < 1.0f ? mix(state[n], fresh[n], restart) : fresh[n];
    }
    return restart;
}

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_cdkf *p = (const soc_cdkf *)parameters;
    const soc_span span = soc_cell_bracket(&p->cell, sample->temperature_c);
    const float measured_c = sample->current_a / p->cell.capacity_ah;
    const bool woken = state[CDKF_ASLEEP] > 0.0f;
    const bool resumed = is_first(state) || woken || state[CDKF_MISSED] > 0.0f;
    const float slept = long_asleep(state);
    float restart = is_first(state) ? 1.0f : larger(is_lost(p->health.missed_c, state), slept * woke_loaded(measured_c));
    const float rate_c = delayed_rate(state, measured_c, resumed);

#if SOC_CELL_LOOP
    soc_cdkf_measure_capacity(p, state, rate_c);
#endif
    if (!is_first(state)) {
        predict(p, state, rate_c);
    }
    if (restart > 0.0f || woken) {
        restart = start_afresh(p, state, rate_c, sample->voltage_v, &span, restart, woken, slept);
    }
    const soc_reading reading = {
        measured_c, sample->voltage_v, sample->temperature_c, resumed ? 1.0f : restart, slept,
    };
    correct(p, state, rate_c, &span, &reading);

    const float variance = square(state[CDKF_ROOT]) + square(p->health.ageing_sigma * state[CDKF_FADE]);
    state[SIGMA] = sqrtf(square(p->sigma_scale) * variance + square(p->sigma_floor));
    return 0u;
}

soc_health soc_cdkf_health(const soc_cdkf *p, const float *state)
{
    const float fade = state[CDKF_FADE];
    const float variance = is_first(state) ? square(p->rested_sigma.at[ROW(CDKF_FADE)]) : variance_of(state, CDKF_FADE);
    const float sigma = sqrtf(variance + square(BOUNDS_CAPACITY_SIGMA) + square(BOUNDS_FADE_SIGMA * fade));
    soc_health health;
    health.capacity_ah = p->cell.capacity_ah / (1.0f + fade);
    health.capacity_sigma_ah = health.capacity_ah * sigma / (1.0f + fade);
    health.resistance_ratio = resistance_factor(&p->health, state) + state[CDKF_SERIES_RESISTANCE];
    return health;
}
