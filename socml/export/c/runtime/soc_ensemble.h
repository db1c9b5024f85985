/* Several estimators as one. A package holds one of its two steps: soc_hypotheses.c or soc_vote.c. */
#ifndef SOC_ENSEMBLE_H
#define SOC_ENSEMBLE_H

#include "soc_kernel.h"

typedef struct {
    soc_vector tested_sigmas; /* each fault's spread where the cell and its sensors are as tested */
    soc_vector log_odds;      /* that this is so, before any evidence */
    float ageing_link;        /* what a grown resistance takes from the log odds of the tested capacity */
    float guess_log_odds;     /* that a guess is as good as it claims */
    float count_drift;        /* the share of the current's uncertainty by which the count's sigma grows */
} soc_hypotheses;

/* What the training runs have shown the nets. Outside it, a net has no say. */
typedef struct {
    soc_vector socs;
    soc_vector rates_c; /* sustained currents, as they flow through the slowest RC pair */
    soc_matrix seen;    /* [socs][rates]: 1 where the measured runs stayed for long, 0 where they never were */
    float coldest_c, warmest_c;
} soc_coverage;

typedef struct {
    soc_cube hidden;    /* [1][units][exogenous inputs + 1] */
    soc_cube head;      /* [1][2][units + 1] */
    soc_vector middles; /* [exogenous inputs]: the range that each had in training */
    soc_vector per_half_width;
    soc_vector weights; /* [temperatures]: the net's share of the estimate, where it has its full say */
} soc_residual_narx;

typedef struct {
    soc_vector temperatures_c;
    soc_matrix weights;  /* [temperatures][members]; with hypotheses, precisions on the tested cell,
                          * and with coverage too, factors on the precisions that the members report */
    float settled_slope; /* the change per second of the leader's 3-sigma bound below which it is steady */
    float reset_every_s;
    float leader_reset;  /* the share of a reset that the leader takes; the others take it whole */
    float voltage_min_v, voltage_max_v;
    float disagreement;  /* the members' spread around which the weights begin to follow their variances */
    float sigma_scale;   /* the calibration of the reported standard deviation */
    float sigma_floor;
    soc_estimator members[SOC_MEMBERS];
    int offsets[SOC_MEMBERS + 1];   /* where each member's state begins, and last where they end */
    int feedback[SOC_FEEDBACKS][2]; /* a member's number, and a place in the state that holds its SOC */
    soc_hypotheses hypotheses;      /* empty for the vote */
    soc_coverage coverage;          /* empty in a model of format 2, which weighs its members before the count */
    soc_residual_narx residual;     /* empty in an ensemble without that net */
} soc_ensemble;

uint32_t soc_ensemble_step(const void *parameters, float *state, const soc_sample *sample);
soc_health soc_ensemble_health(const soc_ensemble *p, const float *state);

#endif
