/* A feedforward net per temperature (Zhou 2021), on a window and running averages of current and voltage.
 * It has no feedback, so it makes no use of a guess. */
#ifndef SOC_FNN_H
#define SOC_FNN_H

#include "soc_banks.h"

typedef struct {
    soc_scale scale;
    int window;       /* how many of the latest samples are inputs */
    soc_vector gains; /* one over each running average's time constant */
} soc_history;

typedef struct {
    soc_history history;
    soc_banks banks;
    soc_cube first, second, head; /* the layers; the first includes the whitening of its inputs */
} soc_fnn;

uint32_t soc_fnn_step(const void *parameters, float *state, const soc_sample *sample);

#endif
