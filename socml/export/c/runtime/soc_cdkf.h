/* The square-root central difference Kalman filter on the cell model (after Ogundana 2024). */
#ifndef SOC_CDKF_H
#define SOC_CDKF_H

#include "soc_cell.h"

/* All 0 in a filter that does not track health. */
typedef struct {
    float pulse_resistance_v; /* the tested cell's drop per C, ten seconds into a pulse at half charge */
    float capacity_coupling;  /* the resistance's growth for each share of the gain */
    float missed_c;           /* the current by which the SOC's sigma grows while samples are rejected */
    float patience_s;         /* how long the voltage must contradict a settled estimate for a new start */
    float ageing_sigma;       /* the reported standard deviation grows by this share of the gain */
    float ageing_error;       /* how fast the tables' persistent error grows with the ageing */
    float ageing_noise;       /* the same for their white noise */
    float charged_shift_v;    /* how far above the tables the voltage lies after a sustained charge */
    float charged_error_v;    /* their persistent error after such a charge */
    float gentle_error_v;     /* and under a gentle load */
} soc_cdkf_health_parameters;

typedef struct {
    soc_cell cell;
    /* These four have an entry for each of the filter's states. */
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
    soc_cdkf_health_parameters health;
} soc_cdkf;

uint32_t soc_cdkf_step(const void *parameters, float *state, const soc_sample *sample);
soc_health soc_cdkf_health(const soc_cdkf *p, const float *state);

#endif
