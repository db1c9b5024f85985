#include "soc_narx_lstm.h"

enum { UNITS = SOC_LSTM_UNITS };

/* The pull is how fast the NARX departs from counted charge, as a C-rate held within -1 to 1. */
enum { RATE, LEVEL, NARX_SOC, NARX_SIGMA, PULL, INPUTS };

/* A slot: one more than the number of its net (0 is none yet), the hidden state and the cell state. */
enum { NUMBER, HIDDEN, CELL = HIDDEN + UNITS, SLOT_VALUES = CELL + UNITS };

/* The state: the seconds since the net's last step, each input's mean over them, the slots, and the NARX. */
enum { COUNT = HEADER, MEANS, FIRST_SLOT = MEANS + INPUTS, NARX = FIRST_SLOT + SLOTS * SLOT_VALUES };

/* Take this second's inputs into the means. True when a stride ends, and on the first sample. */
static bool average(float *state, const float inputs[INPUTS], int stride_s)
{
    const float count = state[COUNT] + 1.0f;
    const bool due = is_first(state) || count > (float)stride_s - 0.5f;
    for (int n = 0; n < INPUTS; n++) {
        state[MEANS + n] += (inputs[n] - state[MEANS + n]) / count;
    }
    state[COUNT] = due ? 0.0f : count;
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
        joined[INPUTS + n] = slot[HIDDEN + n];
    }
    soc_dense(&net->gates, bank, joined, gates);
    for (int n = 0; n < UNITS; n++) {
        const float admit = logistic(gates[n]);
        const float keep = logistic(gates[UNITS + n]);
        const float show = logistic(gates[2 * UNITS + n]);
        slot[CELL + n] = keep * slot[CELL + n] + admit * soc_tanh(gates[3 * UNITS + n]);
        slot[HIDDEN + n] = show * soc_tanh(slot[CELL + n]);
    }
}

/* A net that is new to its slot starts from zero, and steps at once. */
static float correction(const soc_lstm *net, const soc_choice *choice, const float *means, float *slot,
                        bool due)
{
    const bool is_new = fabsf(slot[NUMBER] - choice->number - 1.0f) > 0.5f;
    float output;
    if (is_new) {
        slot[NUMBER] = choice->number + 1.0f;
        for (int n = HIDDEN; n < SLOT_VALUES; n++) {
            slot[n] = 0.0f;
        }
    }
    if (due || is_new) {
        advance(net, choice->bank, means, slot);
    }
    soc_dense(&net->head, choice->bank, &slot[HIDDEN], &output);
    return output;
}

uint32_t soc_narx_lstm_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_narx_lstm *p = (const soc_narx_lstm *)parameters;
    const soc_cell *cell = &p->narx.cell;
    float *narx = &state[NARX];

    hand_down_guess(state, narx);
    const float rate_c = sample->current_a / cell->capacity_ah;
    const float expected = clamp(narx[SOC], 0.0f, 1.0f) + counted(cell->coulombic_efficiency, rate_c);
    (void)soc_narx_step(&p->narx, narx, sample);
    narx[STARTED] = 1.0f;
    const float soc = clamp(narx[SOC], 0.0f, 1.0f);

    float inputs[INPUTS];
    inputs[RATE] = scaled_current(&p->scale, sample);
    inputs[LEVEL] = scaled_voltage(&p->scale, sample);
    inputs[NARX_SOC] = soc;
    inputs[NARX_SIGMA] = sqrtf(narx[SIGMA]);
    inputs[PULL] = is_first(state) ? 0.0f : soc_tanh(3600.0f * (soc - expected));
    const bool due = average(state, inputs, p->net.stride_s);

    state[SOC] = soc;
    state[SIGMA] = 0.0f;
    for (int n = 0; n < SLOTS; n++) {
        const soc_choice choice = soc_choose(&p->net.banks, sample->temperature_c, n);
        float *slot = &state[FIRST_SLOT + n * SLOT_VALUES];
        state[SOC] += choice.share * correction(&p->net, &choice, &state[MEANS], slot, due);
        state[SIGMA] += choice.share * soc_calibrated(&p->net.banks, choice.bank, narx[SIGMA]);
    }
    return 0u;
}
