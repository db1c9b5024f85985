/* Private to the library: what the gauge remembers from second to second. It is the only part of the gauge
 * that a step needs, and nothing of it flows back into the estimate. Currents are in C. */
#ifndef SOC_GAUGE_TRACKING_H
#define SOC_GAUGE_TRACKING_H

#include "soc_kernel.h"

#define GAUGE_TINY 1e-6f
#define LEAST_LOAD_C 0.005f

typedef struct {
    int at;        /* where the gauge's fields begin in the state */
    int sustained; /* where the estimator keeps the mean current of about the last minute */
    float capacity_ah;
    float voltage_min_v, voltage_max_v;
    float heating_k;    /* the lasting rise in temperature for each C of current times volt of overpotential */
    float cooling_gain; /* per second: the inverse of the thermal time constant */
    soc_vector socs, ocv_v;
    soc_vector ambients_c, rates_c;
    soc_matrix stranded; /* [ambients][rates]: the SOC left when a steady discharge reaches the cut-off */
} soc_tracking;

extern const soc_tracking soc_fitted_tracking; /* in soc_tables.c */

/* The value, held within 0 to 1. */
float soc_gauge_share(float value);

/* 1 - exp(-x) for any x from 0 up, to 0.01, without an exponential. */
float soc_gauge_faded(float x);

/* The display a second after `shown`, which is negative at the first sample. `own` is the gauge's fields. */
float soc_gauge_next_display(const float *own, float shown, float soc, float rate_c, float lowest_v,
                             float highest_v);

/* Call after the estimator's step, and before the state is marked as started. */
void soc_gauge_track(float *state, float asleep_s, const soc_sample *sample);

#endif
