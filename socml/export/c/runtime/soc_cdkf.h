/* The square-root central difference Kalman filter on the cell model (after Ogundana 2024). */
#ifndef SOC_CDKF_H
#define SOC_CDKF_H

#include "soc_cell.h"

typedef struct {
    soc_cell cell;
    /* These four have an entry for each uncertain quantity. */
    soc_vector drift;        /* the process noise, as a standard deviation per root second */
    soc_vector rested_sigma; /* standard deviations at a start with no current flowing */
    soc_vector loaded_sigma; /* the same, and the means, at a start in the middle of a discharge */
    soc_vector loaded_mean;
    float offset_scale;      /* the persistent voltage error, as a multiple of the cell model's own */
    float offset_per_soc;    /* how fast that error is forgotten */
    float offset_per_s;
    float noise_scale;       /* the white voltage noise, as a multiple of the cell model's fast error */
    float noise_v;
    float load_scale;        /* how strongly both follow the recent load, per C */
    float surprise_gain;     /* how fast the noise follows the innovations; 0 keeps it fixed */
    float charge_seen_c;     /* the highest sustained charging current in the training runs */
    float novelty_scale;     /* the share of the resistive drop beyond that current which counts as error */
    float unseen_span_c;     /* the distance from the trained temperatures at which the error doubles */
    float search_widening;   /* how much wider than found the first search leaves the SOC; 0 keeps a guess */
    float sigma_scale;       /* the calibration of the reported standard deviation */
    float sigma_floor;
} soc_cdkf;

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample);

#endif
