/* The ensemble of Ogundana 2024, algorithm 3, over any members; the first of them leads at the start. */
#ifndef SOC_ENSEMBLE_H
#define SOC_ENSEMBLE_H

#include "soc_kernel.h"

typedef struct {
    soc_vector temperatures_c;
    soc_matrix weights;  /* [temperatures][members] */
    float settled_slope; /* the change per second of the leader's 3-sigma bound below which it is steady */
    float reset_every_s;
    float leader_reset;  /* the share of a reset that the leader takes; the others take it whole */
    float voltage_min_v, voltage_max_v;
    float disagreement;  /* the members' spread around which the weights begin to follow their variances */
    float sigma_scale;   /* the calibration of the reported standard deviation */
    float sigma_floor;
    soc_estimator members[SOC_MEMBERS];
    int offsets[SOC_MEMBERS + 1];   /* where each member's state begins, and last where the whole ends */
    int feedback[SOC_FEEDBACKS][2]; /* a member's number, and a place in the state that holds its SOC */
} soc_ensemble;

uint32_t soc_ensemble_step(const void *parameters, float *state, const soc_sample *sample);

#endif
