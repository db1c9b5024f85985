/* Where the CDKF keeps its covariance. soc_layout.h has the offsets of all its fields. */
#ifndef SOC_CDKF_STATE_H
#define SOC_CDKF_STATE_H

#include "soc_algebra.h"

/* The SIZE fields from CDKF_CARRY on are estimated, and stand in the order of the covariance's rows. */
#define ROW(field) ((field) - CDKF_CARRY)
#define DIAGONAL(field) (CDKF_ROOT + packed(ROW(field), ROW(field)))

static inline float variance_of(const float *state, int field)
{
    const float *row = &state[CDKF_ROOT + packed(ROW(field), 0)];
    return dot(row, row, ROW(field) + 1);
}

#endif
