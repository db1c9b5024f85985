#include "soc_narx.h"

enum { PAIRS = DRIVES - FASTEST_PAIR };

/* LINES are the delay lines, newest first: SOC (from two steps back), current, then the voltage signal. */
enum { CARRY = HEADER, DOUBT, UNSETTLED, HELD, PAIR_CURRENTS, LINES = PAIR_CURRENTS + PAIRS };
enum { CORRECTION, TRUST, OUTPUTS };

#define LOWEST_SOC (-0.03f)
#define HIGHEST_SOC 1.03f
#define CORRECTION_SCALE 0.1f
#define MOST_TRUST 20.0f
#define RATE_SCALE_C 2.0f
#define SETTLING_GAIN 0.005f
#define KNEE 4.0f

/* Before the first sample, the drives are what its current suggests. */
static void start(const soc_narx *p, float *state, float rate_c, float sigma)
{
    const float loaded = loadedness(rate_c);
    const float discharging = rate_c < 0.0f ? loaded : 0.0f;
    state[DOUBT] = square(sigma);
    state[UNSETTLED] = loaded;
    state[HELD] = discharging * p->loaded_drives.at[HYSTERESIS];
    for (int n = 0; n < PAIRS; n++) {
        state[PAIR_CURRENTS + n] = discharging * p->loaded_drives.at[FASTEST_PAIR + n];
    }
}

static void count(const soc_narx *p, float *state, float rate_c)
{
    accumulate(&state[SOC], &state[CARRY], counted(p->cell.coulombic_efficiency, rate_c));
    /* The floor keeps the decay out of denormal numbers, which are slow. */
    state[UNSETTLED] = mix(state[UNSETTLED], 1e-9f, SETTLING_GAIN);
}

/* Move the cell model's drives on by a second, and return its voltage at the net's own SOC. */
static float model_voltage(const soc_cell *cell, float *state, float rate_c, const soc_span *climate)
{
    float drives[DRIVES], row[COLUMNS];
    state[HELD] = mix(state[HELD], rate_c > 0.0f ? 1.0f : -1.0f, hysteresis_gain(cell, rate_c));
    drives[OCV] = 1.0f;
    drives[HYSTERESIS] = state[HELD];
    drives[OHMIC] = rate_c;
    drives[KINETIC] = saturated(cell, rate_c);
    for (int n = 0; n < PAIRS; n++) {
        /* The fastest pair is the double layer, which charges through the kinetic drop. */
        const float feed = n == 0 ? drives[KINETIC] : rate_c;
        state[PAIR_CURRENTS + n] = mix(state[PAIR_CURRENTS + n], feed, cell->pair_gains.at[n]);
        drives[FASTEST_PAIR + n] = state[PAIR_CURRENTS + n];
    }
    soc_cell_look_up(cell, state[SOC], climate, row);
    return terminal_voltage(row, drives);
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

/* The net's inputs: SOC, current and voltage signal with their delays; if correcting, doubt and unrest. */
static void gather(const soc_narx *p, float *state, float rate_c, float voltage_signal, float *inputs)
{
    const int past = p->feedback_delays;
    const int delays = p->input_delays;
    const bool first = is_first(state);
    tap(&state[LINES], past - 1, state[SOC], first, inputs);
    for (int n = 0; n < past; n++) {
        inputs[n] = 2.0f * inputs[n] - 1.0f;
    }
    tap(&state[LINES + past - 1], delays, rate_c / RATE_SCALE_C, first, &inputs[past]);
    tap(&state[LINES + past - 1 + delays], delays, voltage_signal, first, &inputs[past + delays + 1]);
    if (p->corrects) {
        inputs[past + 2 * delays + 2] = 0.2f * logf(state[DOUBT]) + 1.5f;
        inputs[past + 2 * delays + 3] = state[UNSETTLED];
    }
}

static void respond(const soc_narx *p, int bank, const float *inputs, float outputs[OUTPUTS])
{
    float units[SOC_NARX_UNITS];
    soc_dense(&p->hidden, bank, inputs, units);
    soc_squash(units, p->hidden.rows);
    soc_dense(&p->output, bank, units, outputs);
}

/* The correction is weighed as a Kalman filter weighs a measurement, with the trust as its log precision. */
static void correct(float *state, float correction, float trust)
{
    const float odds = state[DOUBT] * expf(clamp(trust, -MOST_TRUST, MOST_TRUST));
    state[DOUBT] /= 1.0f + odds;
    accumulate(&state[SOC], &state[CARRY], odds / (1.0f + odds) * CORRECTION_SCALE * correction);
    state[SOC] = clamp(state[SOC], LOWEST_SOC, HIGHEST_SOC);
}

uint32_t soc_narx_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_narx *p = (const soc_narx *)parameters;
    const float rate_c = sample->current_a / p->cell.capacity_ah;
    const soc_span climate = soc_cell_climate(&p->cell, sample->temperature_c);
    const float scale_v = between(&p->voltage_scales_v, &climate);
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
            count(p, state, rate_c);
        }
        state[DOUBT] += between(&p->drifts, &climate);
        const float model_v = model_voltage(&p->cell, state, rate_c, &climate);
        const float departure = (sample->voltage_v - model_v) / scale_v;
        /* Millivolts matter on a plateau and half a volt at its ends; one input has to carry both. */
        voltage_signal = departure / (1.0f + fabsf(departure) / KNEE);
    }

    gather(p, state, rate_c, voltage_signal, inputs);
    respond(p, climate.lower, inputs, cold);
    respond(p, climate.upper, inputs, warm);
    const float answer = mix(cold[CORRECTION], warm[CORRECTION], climate.share);
    if (p->corrects) {
        correct(state, answer, mix(cold[TRUST], warm[TRUST], climate.share));
    } else {
        state[SOC] = clamp(0.5f + 0.5f * answer, -1.0f, 2.0f);
    }
    state[SIGMA] = sqrtf(square(between(&p->sigma_scales, &climate)) * state[DOUBT] +
                         square(between(&p->sigma_floors, &climate)));
    return 0u;
}
