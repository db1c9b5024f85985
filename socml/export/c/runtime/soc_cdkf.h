/* The square-root central difference Kalman filter on the cell model (after Ogundana 2024).
 * A package holds one of its two steps: soc_cdkf_step.c or soc_cdkf_without_health.c. */
#ifndef SOC_CDKF_H
#define SOC_CDKF_H

#include "soc_cell_error.h"

/* All 0 in a filter that does not track health. */
typedef struct {
    float pulse_resistance_v; /* the tested cell's drop per C, ten seconds into a pulse at half charge */
    float capacity_coupling;  /* the growth of resistance for each share of capacity fade */
    float missed_c;           /* the current by which the SOC's sigma grows while samples are rejected */
    float patience_s;         /* how long the voltage must contradict a settled estimate for a restart */
    float ageing_sigma;       /* the reported standard deviation grows by this share of the fade */
    float uncoupling;         /* how fast that coupling ends as the capacity rises above the tested one */
} soc_cdkf_health_parameters;

/* All 0 in a filter without anchors. */
typedef struct {
    float full_v;       /* the voltage at which a charge ends */
    float full_slope_v; /* how steeply the voltage rises to that, per unit of SOC */
    float hidden_v;     /* the least by which a charge of a third of the capacity raises the resting voltage */
} soc_cdkf_anchors;

typedef struct {
    soc_cell cell;
    soc_error_model error;
    /* These four have an entry for each of the filter's states. */
    soc_vector drift;        /* the process noise, as a standard deviation per root second */
    soc_vector rested_sigma; /* standard deviations at a start with no current flowing */
    soc_vector loaded_sigma; /* the same, and the means, at a start in the middle of a discharge */
    soc_vector loaded_mean;
    float surprise_gain;     /* how fast the noise follows the innovations; 0 keeps it fixed */
    float search_widening;   /* how much wider than found the first search leaves the SOC; 0 keeps a guess */
    float sigma_scale;       /* the calibration of the reported standard deviation */
    float sigma_floor;
    soc_cdkf_health_parameters health;
    soc_cdkf_anchors anchors;
} soc_cdkf;

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample);
soc_health soc_cdkf_health(const soc_cdkf *p, const float *state);

#endif
