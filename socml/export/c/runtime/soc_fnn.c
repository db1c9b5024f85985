#include "soc_fnn.h"

/* Take in one signal, whose past lies at every second place from `past`. */
static void update_history(const soc_history *p, float *past, float value, float age_s, bool first)
{
    const float change = first ? 0.0f : value - past[0];
    for (int n = p->window - 1; n > 0; n--) {
        past[2 * n] = first ? value : past[2 * (n - 1)];
    }
    past[0] = value;
    for (int n = 0; n < p->gains.size; n++) {
        /* Until it is as old as its time constant, an average is the plain mean of all samples. It is kept
         * as its distance from the latest one, which float32 can follow all the way to zero. */
        const float gain = larger(p->gains.at[n], 1.0f / age_s);
        float *distance = &past[2 * (p->window + n)];
        *distance = (1.0f - gain) * (*distance - change);
    }
}

static float forward(const soc_fnn *p, int bank, const float *inputs)
{
    float first[SOC_FNN_UNITS];
    float second[SOC_FNN_UNITS];
    float soc;
    soc_dense(&p->first, bank, inputs, first);
    soc_squash(first, p->first.rows);
    soc_dense(&p->second, bank, first, second);
    soc_squash(second, p->second.rows);
    soc_dense(&p->head, bank, second, &soc);
    return soc;
}

uint32_t soc_fnn_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_fnn *p = (const soc_fnn *)parameters;
    const soc_history *history = &p->history;
    const bool first = is_first(state);

    state[FNN_STARTUP] = soc_count_age(&state[FNN_AGE]);
    float *window = &state[FNN_WINDOW];
    update_history(history, &window[0], scaled_current(&history->scale, sample), state[FNN_AGE], first);
    update_history(history, &window[1], scaled_voltage(&history->scale, sample), state[FNN_AGE], first);

    state[SOC] = 0.0f;
    state[SIGMA] = 0.0f;
    for (int slot = 0; slot < SLOTS; slot++) {
        const soc_choice net = soc_choose(&p->banks, sample->temperature_c, slot);
        if (net.share > 0.0f) {
            state[SOC] += net.share * forward(p, net.bank, &state[FNN_STARTUP]);
            state[SIGMA] += net.share * soc_calibrated(&p->banks, net.bank, state[FNN_STARTUP]);
        }
    }
    return 0u;
}
