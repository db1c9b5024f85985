/* The two ends of the SOC: a finished charge means full, and full to empty measures the capacity.
 * A Kalman filter is slow to accept either if it is sure of something else, so they overrule it. */
#ifndef SOC_CDKF_ANCHORS_H
#define SOC_CDKF_ANCHORS_H

#include "soc_cdkf_recovery.h"

/* Take the end of a charge as a measurement of the SOC. `resistance_v` is the steady drop per C. */
void soc_cdkf_anchor_at_full(const soc_cdkf *p, float *state, float rate_c, float voltage_v, float resistance_v,
                             float jumped);

/* Near empty, hold the capacity within a standard deviation of what the count from full gives. */
void soc_cdkf_measure_capacity(const soc_cdkf *p, float *state, float rate_c);

#endif
