/* The residual NARX: a net inside the ensemble that answers how far the estimate of filter and count is off.
 * One tanh layer reads what those two have found. It gives a correction, and the weight of the net's past SOC. */
#ifndef SOC_RESIDUAL_NARX_H
#define SOC_RESIDUAL_NARX_H

#include "soc_cdkf.h"
#include "soc_ensemble.h"

/* What the ensemble has found in this step. */
typedef struct {
    float soc, variance;               /* of the filter and the count */
    float tested_soc, tested_variance; /* of the filter, narrowed by the chance that each fault is absent */
    float tested;                      /* the chance that the cell and its voltage sensor are as tested */
    float counted;                     /* this second's change of the SOC */
} soc_findings;

/* How far the net puts the SOC above the estimate, or less where an input is outside its trained range.
 * `state` is the ensemble's, which ends with the net's own. */
float soc_residual_narx_step(const soc_residual_narx *p, const soc_cdkf *leader, float *state,
                             const soc_findings *found, const soc_sample *sample);

#endif
