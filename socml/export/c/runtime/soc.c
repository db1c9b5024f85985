/* What surrounds every estimator's step: the start, the checks on a sample, and the flags. */
#include "soc_kernel.h"
#if SOC_HAS_GAUGE
#include "soc_gauge_tracking.h"
#endif

#define WOKEN_SIGMA 0.1f
#define MOST_ASLEEP_S 1e9f

void soc_init(soc_state *s)
{
    for (int n = 0; n < SOC_STATE_VALUES; n++) {
        s->values[n] = 0.0f;
    }
    s->settling_s = SOC_SETTLING_S;
}

void soc_init_from(soc_state *s, float soc, float sigma)
{
    soc_init(s);
    if (isfinite(soc) && isfinite(sigma) && sigma >= 0.0f) {
        s->values[SOC] = clamp(soc, 0.0f, 1.0f);
        s->values[SIGMA] = clamp(sigma, SMALLEST_SIGMA, 1.0f);
        if (sigma <= SOC_CONVERGED_SIGMA) {
            s->settling_s = 0u;
        }
    }
}

void soc_wake(soc_state *s, float asleep_s)
{
    if (is_first(s->values) || !(asleep_s > 0.0f)) {
        return;
    }
    if (soc_model.asleep > 0) {
        s->values[soc_model.asleep] = smaller(s->values[soc_model.asleep] + asleep_s, MOST_ASLEEP_S);
    } else {
        soc_init_from(s, s->values[SOC], larger(s->values[SIGMA], WOKEN_SIGMA));
    }
}

soc_output soc_read(const soc_state *s)
{
    soc_output output = {UNKNOWN_SOC, UNKNOWN_SIGMA, 0u};
    if (!is_unknown(s->values)) {
        output.soc = clamp(s->values[SOC], 0.0f, 1.0f);
        output.soc_sigma = s->values[SIGMA];
    }
    if (s->settling_s > 0u || output.soc_sigma > SOC_CONVERGED_SIGMA) {
        output.flags = SOC_FLAG_NOT_CONVERGED;
    }
    return output;
}

/* A NaN or an infinity anywhere shows in the sum. */
static bool is_sound(const soc_state *s)
{
    float sum = 0.0f;
    UNROLLED for (int n = 0; n < SOC_STATE_VALUES; n++) {
        sum += s->values[n];
    }
    return isfinite(sum) != 0;
}

/* A rejected sample: the SOC stands while the cell's may not, so its band widens. */
static void skip(float *state)
{
    if (soc_model.missed > 0 && !is_unknown(state)) {
        state[SIGMA] = larger(smaller(state[SIGMA] + soc_model.sigma_per_s, UNKNOWN_SIGMA), state[SIGMA]);
        state[soc_model.missed] += is_first(state) ? 0.0f : 1.0f;
    }
}

soc_output soc_step(soc_state *s, float current_a, float voltage_v, float temperature_c)
{
    const soc_sample sample = {current_a, voltage_v, temperature_c};
    uint32_t flags = SOC_FLAG_INPUT_REJECTED;

    if (is_within(&soc_model.accepted, &sample)) {
#if SOC_HAS_GAUGE
        const float asleep_s = s->values[soc_model.asleep];
#endif
        flags = soc_model.estimator.step(soc_model.estimator.parameters, s->values, &sample);
#if SOC_HAS_GAUGE
        soc_gauge_track(s->values, asleep_s, &sample);
#endif
        s->values[STARTED] = 1.0f;
        if (s->settling_s > 0u) {
            s->settling_s--;
        }
        if (!is_within(&soc_model.trained, &sample)) {
            flags |= SOC_FLAG_OUT_OF_RANGE;
        }
    } else {
        skip(s->values);
    }
    /* The last defence, as against overwritten memory: a NaN would otherwise stay for ever. */
    if (!is_sound(s)) {
        soc_init(s);
        flags = SOC_FLAG_INPUT_REJECTED;
    }

    soc_output output = soc_read(s);
    output.flags |= flags;
    return output;
}
