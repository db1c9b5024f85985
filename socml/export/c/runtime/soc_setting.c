/* Setting the SOC from outside. */
#include "soc_leader.h"

#if SOC_TRACKS_HEALTH
/* After a gap, the diagnostics do not take the change of the innovation for a jump of the voltage. */
#define TRACE_OF_A_GAP_S 1e-3f

/* The new SOC is independent of the other states. Each of them keeps its mean and its variance. */
static void set_filter_soc(float *state, float soc, float sigma)
{
    float *root = &state[CDKF_ROOT];
    for (int row = 1; row < SIZE; row++) {
        root[packed(row, row)] = sqrtf(square(root[packed(row, row)]) + square(root[packed(row, 0)]));
        root[packed(row, 0)] = 0.0f;
    }
    state[SOC] = soc;
    state[SIGMA] = sigma;
    state[CDKF_CARRY] = 0.0f;
    root[0] = smaller(sigma, BOUNDS_SOC_SIGMA);
    /* The new SOC accounts for any gap, and for a charge that a sleep may have hidden. */
    state[CDKF_MISSED] = TRACE_OF_A_GAP_S;
    state[CDKF_ASLEEP] = smaller(state[CDKF_ASLEEP], RECOVERY_HIDING_S.low);
    state[CDKF_SUPPORT] = leader()->health.patience_s;
#if SOC_CELL_LOOP
    state[FURTHER_DRAWN_SIGMA] = 1.0f;
#endif
}
#endif

void soc_set_soc(soc_state *s, float soc, float sigma)
{
    if (!(isfinite(soc + sigma) && sigma >= 0.0f)) {
        return;
    }
#if SOC_TRACKS_HEALTH
    if (!is_first(s->values)) {
        float *state = s->values;
        state[SOC] = clamp(soc, 0.0f, 1.0f);
        state[SIGMA] = clamp(sigma, SMALLEST_SIGMA, 1.0f);
        set_filter_soc(&state[LEADER_AT], state[SOC], state[SIGMA]);
#ifdef COUNT_END
        /* The count takes the SOC too. The other members start again, as after a long gap. */
        state[COUNT_COUNTED] = state[SOC];
        state[COUNT_COUNTED_SIGMA] = state[SIGMA];
        for (int n = ensemble()->offsets[1]; n < SOC_STATE_VALUES; n++) {
            state[n] = 0.0f;
        }
#endif
        s->settling_s = sigma <= SOC_CONVERGED_SIGMA ? 0u : SOC_SETTLING_S;
        return;
    }
#endif
    soc_init_from(s, soc, sigma);
}
