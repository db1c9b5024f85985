/* Private to the CDKF: what its start and its step share. */
#ifndef SOC_CDKF_STATE_H
#define SOC_CDKF_STATE_H

#include "soc_cdkf.h"
#include "soc_root.h"

/* The fields from CDKF_CARRY up to CDKF_FASTEST_PAIR are the filter's states, in the covariance's order. */
#define ROW(field) ((field) - CDKF_CARRY)
#define DIAGONAL(field) (CDKF_ROOT + packed(ROW(field), ROW(field)))

static inline void read_regressors(const soc_cell *cell, const float *state, float rate_c, float regressors[REGRESSORS])
{
    regressors[OCV] = 1.0f;
    regressors[HYSTERESIS] = state[CDKF_HYSTERESIS];
    regressors[OHMIC] = rate_c;
    regressors[KINETIC] = saturated(cell, rate_c);
    regressors[FASTEST_PAIR] = state[CDKF_FASTEST_PAIR];
    regressors[FAST_PAIR] = state[CDKF_FAST_PAIR];
    regressors[MEDIUM_PAIR] = state[CDKF_MEDIUM_PAIR];
    regressors[SLOW_PAIR] = state[CDKF_SLOW_PAIR];
}

/* Turn a state that holds at most a guess into the one that the first sample corrects. */
void soc_cdkf_start(const soc_cdkf *p, float *state, float rate_c, float voltage_v, const soc_span *bracket);

#endif
