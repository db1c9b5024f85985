#include "soc_narx_lstm.h"

enum { UNITS = SOC_LSTM_UNITS, INPUTS = LSTM_INPUT_END, MEANS = LSTM_STRIDE + STRIDE_MEANS };

/* Take this second's inputs into the means. True when a stride ends, and on the first sample. */
static bool average(float *state, const float inputs[INPUTS], int stride_s)
{
    const float count = state[LSTM_STRIDE + STRIDE_SECONDS] + 1.0f;
    const bool due = is_first(state) || count > (float)stride_s - 0.5f;
    for (int n = 0; n < INPUTS; n++) {
        state[MEANS + n] += (inputs[n] - state[MEANS + n]) / count;
    }
    state[LSTM_STRIDE + STRIDE_SECONDS] = due ? 0.0f : count;
    return due;
}

static float logistic(float sum) { return 0.5f + 0.5f * soc_tanh(0.5f * sum); }

static void advance(const soc_lstm *net, int bank, const float *means, float *slot)
{
    float joined[INPUTS + UNITS], gates[4 * UNITS];
    for (int n = 0; n < INPUTS; n++) {
        joined[n] = means[n];
    }
    for (int n = 0; n < UNITS; n++) {
        joined[INPUTS + n] = slot[SLOT_HIDDEN + n];
    }
    soc_dense(&net->gates, bank, joined, gates);
    for (int n = 0; n < UNITS; n++) {
        const float input_gate = logistic(gates[n]);
        const float forget_gate = logistic(gates[UNITS + n]);
        const float output_gate = logistic(gates[2 * UNITS + n]);
        slot[SLOT_CELL + n] = forget_gate * slot[SLOT_CELL + n] + input_gate * soc_tanh(gates[3 * UNITS + n]);
        slot[SLOT_HIDDEN + n] = output_gate * soc_tanh(slot[SLOT_CELL + n]);
    }
}

/* A net that is new to its slot starts from zero, and steps at once. */
static float correction(const soc_lstm *net, const soc_choice *choice, const float *means, float *slot,
                        bool due)
{
    const bool is_new = fabsf(slot[SLOT_NUMBER] - choice->number - 1.0f) > 0.5f;
    float output;
    if (is_new) {
        slot[SLOT_NUMBER] = choice->number + 1.0f;
        for (int n = SLOT_HIDDEN; n < SLOT_END; n++) {
            slot[n] = 0.0f;
        }
    }
    if (due || is_new) {
        advance(net, choice->bank, means, slot);
    }
    soc_dense(&net->head, choice->bank, &slot[SLOT_HIDDEN], &output);
    return output;
}

uint32_t soc_narx_lstm_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_narx_lstm *p = (const soc_narx_lstm *)parameters;
    const soc_cell *cell = &p->narx.cell;
    float *narx = &state[LSTM_END];

    hand_down_guess(state, narx);
    const float rate_c = sample->current_a / cell->capacity_ah;
    const float expected = clamp(narx[SOC], 0.0f, 1.0f) + soc_change(cell->coulombic_efficiency, rate_c);
    (void)soc_narx_step(&p->narx, narx, sample);
    narx[STARTED] = 1.0f;
    const float soc = clamp(narx[SOC], 0.0f, 1.0f);

    float inputs[INPUTS];
    inputs[LSTM_INPUT_CURRENT] = scaled_current(&p->scale, sample);
    inputs[LSTM_INPUT_VOLTAGE] = scaled_voltage(&p->scale, sample);
    inputs[LSTM_INPUT_NARX_SOC] = soc;
    inputs[LSTM_INPUT_NARX_SIGMA] = sqrtf(narx[SIGMA]);
    inputs[LSTM_INPUT_NARX_CORRECTION] = is_first(state) ? 0.0f : soc_tanh(3600.0f * (soc - expected));
    const bool due = average(state, inputs, p->net.stride_s);

    state[SOC] = soc;
    state[SIGMA] = 0.0f;
    for (int n = 0; n < SLOTS; n++) {
        const soc_choice choice = soc_choose(&p->net.banks, sample->temperature_c, n);
        float *slot = &state[LSTM_SLOTS + n * SLOT_END];
        state[SOC] += choice.share * correction(&p->net, &choice, &state[MEANS], slot, due);
        state[SIGMA] += choice.share * soc_calibrated(&p->net.banks, choice.bank, narx[SIGMA]);
    }
    return 0u;
}
