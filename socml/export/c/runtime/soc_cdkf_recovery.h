/* How the CDKF gets across gaps, restarts when it has lost the SOC, and stays within its bounds. */
#ifndef SOC_CDKF_RECOVERY_H
#define SOC_CDKF_RECOVERY_H

#include "soc_cdkf_health.h"

#define ZERO_C 1e-7f

/* What the rejected samples and the sleep since the last step add to the SOC's standard deviation. */
static inline float gap_sigma(float missed_c, const float *state)
{
    const float missed = missed_c * state[CDKF_MISSED] * (RECOVERY_MISSED_SHARE * HOURS_PER_STEP);
    return missed + RECOVERY_SELF_DISCHARGE_PER_S * state[CDKF_ASLEEP];
}

/* While samples were rejected, the current is taken to have gone on as in the minutes before. */
static inline float unseen_current(const float *state)
{
    const float carried_on_c = state[CDKF_SLOW_PAIR] / (1.0f + square(state[CDKF_MISSED] / RECOVERY_CARRIED_ON_S));
    return state[CDKF_ASLEEP] > 0.0f ? 0.0f : carried_on_c;
}

/* Whether the learned capacity is too large for any cell of this type. */
static inline bool is_implausible(const float *state) { return state[CDKF_FADE] < RECOVERY_RESTART_FADE; }

/* From 0 to 1: the voltage has long disagreed, the gap was too long, or no such cell exists. */
static inline float is_lost(float missed_c, const float *state)
{
    const float unsupported = ramp(-state[CDKF_SUPPORT], RECOVERY_LOST_SUPPORT_S);
    const float too_long = ramp(gap_sigma(missed_c, state), RECOVERY_LOST_SIGMA);
    return is_implausible(state) ? 1.0f : larger(unsupported, too_long);
}

/* From 0 to 1: the SOC that a start finds from the first voltage after a sleep is not the one kept. */
static inline float has_moved(const float *state, const float *fresh)
{
    const float variance = square(fresh[CDKF_ROOT]) + square(state[CDKF_ROOT]);
    return ramp(square(fresh[SOC] - state[SOC]) / variance, RECOVERY_WOKEN_NIS);
}

/* From 0 to 1: the sleep since the last step was long enough to hide a charge. */
static inline float long_asleep(const float *state) { return ramp(state[CDKF_ASLEEP], RECOVERY_HIDING_S); }

/* From 0 to 1: the first current after such a sleep is too large for its voltage to rule a charge out. */
static inline float woke_loaded(float rate_c) { return ramp(fabsf(rate_c), RECOVERY_WOKEN_LOAD_C); }

/* A first voltage after such a sleep that is not the expected one restarts the filter at its next step. Later
 * readings cannot be waited for, as a load would hide the difference. It also restarts if the cell model could not
 * show a charge here: `error_share` is its error over the voltage that one would add. */
static inline void doubt_sleep(float *state, float slept, float nis, float error_share)
{
    const float moved = slept * larger(ramp(nis, RECOVERY_HIDDEN_NIS), ramp(error_share, RECOVERY_HIDING_ERROR));
    state[CDKF_SUPPORT] = mix(state[CDKF_SUPPORT], -RECOVERY_LOST_SUPPORT_S.high, moved);
    state[CDKF_ROOT] = larger(state[CDKF_ROOT], moved * RECOVERY_LOST_SIGMA.high);
}

/* What a second adds to the SOC's standard deviation if the current reads as zero, and may not be. */
static inline float unread_sigma(float rate_c)
{
    return fabsf(rate_c) < ZERO_C ? SENSORS_DEAD_BAND_C * (0.5f * HOURS_PER_STEP) : 0.0f;
}

/* Add the rejected samples and the sleep since the last step to this step's prediction. */
void soc_cdkf_bridge_gap(const soc_cdkf *p, float *state, float rate_c, soc_process *process);

/* Hold each state within what a cell or a sensor can be. */
void soc_cdkf_constrain(const float *prior_sigmas, float *state);

/* Fill `fresh`, which is all zero, with the state that this sample corrects as if it were the first.
 * A filter that restarts has lost the SOC, so it has no guess. */
void soc_cdkf_start(const soc_cdkf *p, const float *state, float *fresh, float rate_c, float voltage_v,
                    const soc_span *span, float slept);

#endif
