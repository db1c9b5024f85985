#include "soc_narx.h"

enum { PAIRS = REGRESSORS - FASTEST_PAIR };

enum { CORRECTION, TRUST, OUTPUTS };

#define LOWEST_SOC (-0.03f)
#define HIGHEST_SOC 1.03f
#define CORRECTION_SCALE 0.1f
#define MOST_TRUST 20.0f
#define RATE_SCALE_C 2.0f
#define SETTLING_GAIN 0.005f
#define KNEE 4.0f

/* Before the first sample, the regressors are what its current suggests. */
static void start(const soc_narx *p, float *state, float rate_c, float sigma)
{
    const float loaded = under_load(&p->cell, rate_c);
    const float discharging = rate_c < 0.0f ? loaded : 0.0f;
    state[NARX_VARIANCE] = square(sigma);
    state[NARX_UNSETTLED] = loaded;
    state[NARX_HYSTERESIS] = discharging * p->loaded_drives.at[HYSTERESIS];
    for (int n = 0; n < PAIRS; n++) {
        state[NARX_PAIR_CURRENTS + n] = discharging * p->loaded_drives.at[FASTEST_PAIR + n];
    }
}

static void predict(const soc_narx *p, float *state, float rate_c)
{
    accumulate(&state[SOC], &state[NARX_CARRY], soc_change(p->cell.coulombic_efficiency, rate_c));
    /* The floor keeps the decay out of denormal numbers, which are slow. */
    state[NARX_UNSETTLED] = mix(state[NARX_UNSETTLED], 1e-9f, SETTLING_GAIN);
}

/* Move the cell model's regressors on by a second, and return its voltage at the net's own SOC. */
static float model_voltage(const soc_cell *cell, float *state, float rate_c, const soc_span *bracket)
{
    float regressors[REGRESSORS], row[COLUMNS];
    regressors[HYSTERESIS] = state[NARX_HYSTERESIS];
    for (int n = 0; n < PAIRS; n++) {
        regressors[FASTEST_PAIR + n] = state[NARX_PAIR_CURRENTS + n];
    }
    advance_cell(cell, regressors, rate_c);
    state[NARX_HYSTERESIS] = regressors[HYSTERESIS];
    for (int n = 0; n < PAIRS; n++) {
        state[NARX_PAIR_CURRENTS + n] = regressors[FASTEST_PAIR + n];
    }
    soc_cell_look_up(cell, state[SOC], bracket, row);
    return terminal_voltage(row, regressors);
}

/* Put `value` and its past into the inputs, and move its line on. At the start the past is the present. */
static void tap(float *line, int delays, float value, bool first, float *inputs)
{
    inputs[0] = value;
    for (int n = 0; n < delays; n++) {
        inputs[n + 1] = first ? value : line[n];
        line[n] = inputs[n];
    }
}

static void fill_inputs(const soc_narx *p, float *state, float rate_c, float voltage_signal, float *inputs)
{
    const bool first = is_first(state);
    tap(&state[NARX_SOC_LINE], p->feedback_delays - 1, state[SOC], first, &inputs[NARX_INPUT_SOC]);
    for (int n = NARX_INPUT_SOC; n < NARX_INPUT_CURRENT; n++) {
        inputs[n] = 2.0f * inputs[n] - 1.0f;
    }
    const float current = rate_c / RATE_SCALE_C;
    tap(&state[NARX_CURRENT_LINE], p->input_delays, current, first, &inputs[NARX_INPUT_CURRENT]);
    tap(&state[NARX_VOLTAGE_LINE], p->input_delays, voltage_signal, first, &inputs[NARX_INPUT_VOLTAGE]);
#if NARX_INPUT_LOG_VARIANCE < NARX_INPUT_END
    inputs[NARX_INPUT_LOG_VARIANCE] = 0.2f * logf(state[NARX_VARIANCE]) + 1.5f;
    inputs[NARX_INPUT_UNSETTLED] = state[NARX_UNSETTLED];
#endif
}

static void forward(const soc_narx *p, int bank, const float *inputs, float outputs[OUTPUTS])
{
    float units[SOC_NARX_UNITS];
    soc_dense(&p->hidden, bank, inputs, units);
    soc_squash(units, p->hidden.rows);
    soc_dense(&p->output, bank, units, outputs);
}

/* The correction is weighed as a Kalman filter weighs a measurement, with the trust as its log precision. */
static void correct(float *state, float correction, float trust)
{
    const float odds = state[NARX_VARIANCE] * expf(clamp(trust, -MOST_TRUST, MOST_TRUST));
    state[NARX_VARIANCE] /= 1.0f + odds;
    accumulate(&state[SOC], &state[NARX_CARRY], odds / (1.0f + odds) * CORRECTION_SCALE * correction);
    state[SOC] = clamp(state[SOC], LOWEST_SOC, HIGHEST_SOC);
}

uint32_t soc_narx_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_narx *p = (const soc_narx *)parameters;
    const float rate_c = sample->current_a / p->cell.capacity_ah;
    const soc_span bracket = soc_cell_bracket(&p->cell, sample->temperature_c);
    const float scale_v = between(&p->voltage_scales_v, &bracket);
    float voltage_signal = (sample->voltage_v - p->voltage_centre_v) / scale_v;
    float inputs[SOC_NARX_INPUTS], cold[OUTPUTS] = {0.0f}, warm[OUTPUTS] = {0.0f};

    if (is_unknown(state)) {
        state[SOC] = UNKNOWN_SOC;
        state[SIGMA] = UNKNOWN_SIGMA;
    }
    if (p->corrects) {
        if (is_first(state)) {
            start(p, state, rate_c, state[SIGMA]);
        } else {
            predict(p, state, rate_c);
        }
        state[NARX_VARIANCE] += between(&p->drifts, &bracket);
        const float model_v = model_voltage(&p->cell, state, rate_c, &bracket);
        const float innovation = (sample->voltage_v - model_v) / scale_v;
        /* Millivolts matter on a plateau and half a volt at its ends; one input has to carry both. */
        voltage_signal = innovation / (1.0f + fabsf(innovation) / KNEE);
    }

    fill_inputs(p, state, rate_c, voltage_signal, inputs);
    forward(p, bracket.lower, inputs, cold);
    forward(p, bracket.upper, inputs, warm);
    const float answer = mix(cold[CORRECTION], warm[CORRECTION], bracket.share);
    if (p->corrects) {
        correct(state, answer, mix(cold[TRUST], warm[TRUST], bracket.share));
    } else {
        state[SOC] = clamp(0.5f + 0.5f * answer, -1.0f, 2.0f);
    }
    state[SIGMA] = sqrtf(square(between(&p->sigma_scales, &bracket)) * state[NARX_VARIANCE] +
                         square(between(&p->sigma_floors, &bracket)));
    return 0u;
}
