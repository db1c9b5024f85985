#include "soc_cdkf_anchors.h"

#define UNKNOWN 1.0f
#define TINY 1e-12f

/* From 0 to 1: the voltage is at its limit, and a charge has tapered or the cell rests. */
static float has_finished(const soc_cdkf *p, const float *state, float rate_c, float voltage_v)
{
    const float tapered = 1.0f - ramp(larger(fabsf(rate_c), state[CDKF_MEDIUM_PAIR]), ANCHORS_TAPERED_C);
    const float held = ramp(voltage_v - p->anchors.full_v, ANCHORS_NEAR_FULL_V);
    const float charging = ramp(smaller(state[CDKF_MEDIUM_PAIR], state[CDKF_SLOW_PAIR]), ANCHORS_CHARGING_C);
    /* A rest counts only once the first readings have agreed, since one of them may be a glitch. */
    const float idle = 1.0f - ramp(larger(fabsf(rate_c), state[CDKF_LOAD]), SENSORS_STEADY_NOISE_C);
    return held * tapered * larger(charging, idle * ramp(state[CDKF_SUPPORT], ENSEMBLE_SETTLED_SUPPORT_S));
}

void soc_cdkf_anchor_at_full(const soc_cdkf *p, float *state, float rate_c, float voltage_v, float resistance_v,
                             float jumped)
{
    /* After a jump the current sensor may have failed, or the cell been swapped, so the count is in doubt. */
    state[FURTHER_DRAWN_SIGMA] += jumped * p->health.missed_c * HOURS_PER_STEP;
    const float finished = (1.0f - jumped) * has_finished(p, state, rate_c, voltage_v);
    if (finished > 0.0f) {
        /* The cell still lacks the charge that would raise its voltage by the drop, and up to the limit. */
        const float lacking_v = larger(p->anchors.full_v - voltage_v + resistance_v * state[CDKF_MEDIUM_PAIR], 0.0f);
        const float lacking = lacking_v / p->anchors.full_slope_v;
        const float variance = square(ANCHORS_FULL_SIGMA) + square(0.5f * lacking);
        const float innovation = 1.0f - 0.5f * lacking - state[SOC];

        /* A filter that is sure of another SOC is widened until it can believe this one. */
        const float needed = sqrtf(larger(square(innovation / ANCHORS_FOLLOWED_SIGMAS) - variance, 0.0f));
        const float weight = ANCHORS_GAIN * finished;
        state[CDKF_ROOT] += finished * larger(needed - state[CDKF_ROOT], 0.0f);
        state[CDKF_SUPPORT] = mix(state[CDKF_SUPPORT], p->health.patience_s, weight);

        /* Each second repeats the same evidence. So this noise leaves the filter no surer than the anchor. */
        const float slopes[SIZE] = {state[CDKF_ROOT]};
        const float own = square(state[CDKF_ROOT]);
        const float noise = variance * own / (weight * larger(own - variance, 0.0f) + TINY * own);
        soc_measurement_update(state, &state[CDKF_ROOT], slopes, noise, innovation);
    }
}

/* Count the charge that is drawn, and how far off that count may be. It starts again near full. */
static void count_from_full(const soc_cdkf *p, float *state, float rate_c, float settled)
{
    const float counted = soc_change(p->cell.coulombic_efficiency, rate_c) - state[CDKF_BIAS] * HOURS_PER_STEP;
    accumulate(&state[FURTHER_DRAWN], &state[FURTHER_DRAWN_CARRY], -counted);
    const float doubt_c = sqrtf(variance_of(state, CDKF_BIAS)) + ANCHORS_BIAS_SHARE * fabsf(state[CDKF_BIAS]);
    const float grown =
        doubt_c * HOURS_PER_STEP + unread_sigma(rate_c) + gap_sigma(p->health.missed_c, state) + long_asleep(state);
    const float doubt = is_first(state) ? UNKNOWN : smaller(state[FURTHER_DRAWN_SIGMA] + grown, UNKNOWN);

    const float surer = clamp(1.0f - state[CDKF_ROOT] / (doubt + TINY), 0.0f, 1.0f);
    const float renewed = settled * surer * ramp(state[SOC], ANCHORS_COUNTED_FROM);
    state[FURTHER_DRAWN] = mix(state[FURTHER_DRAWN], (1.0f - state[SOC]) / (1.0f + state[CDKF_FADE]), renewed);
    state[FURTHER_DRAWN_SIGMA] = mix(doubt, state[CDKF_ROOT], renewed);
}

void soc_cdkf_measure_capacity(const soc_cdkf *p, float *state, float rate_c)
{
    const float settled = ramp(state[CDKF_SUPPORT], ENSEMBLE_SETTLED_SUPPORT_S);
    count_from_full(p, state, rate_c, settled);
    const float doubt = state[FURTHER_DRAWN_SIGMA];
    const float known = 1.0f - ramp(doubt, ANCHORS_USELESS_SIGMA);
    const float weight = ANCHORS_GAIN * settled * known * (1.0f - ramp(state[SOC], ANCHORS_NEAR_EMPTY));
    if (weight > 0.0f) {
        const float drawn = larger(state[FURTHER_DRAWN], ANCHORS_LEAST_DRAWN);
        const float found = (1.0f - state[SOC]) / drawn - 1.0f;
        const float spread = sqrtf(square(state[CDKF_ROOT]) + square(doubt) + square(ANCHORS_EMPTY_SIGMA)) / drawn;
        const float factor = resistance_factor(&p->health, state);
        state[CDKF_FADE] = mix(state[CDKF_FADE], clamp(state[CDKF_FADE], found - spread, found + spread), weight);
        /* The count says nothing of the resistance, which the fade would otherwise take along. */
        state[CDKF_RESISTANCE] += factor - resistance_factor(&p->health, state);
    }
}
