/* An LSTM per temperature over the closed-loop NARX (Wei 2020). Its output is a correction to the NARX's. */
#ifndef SOC_NARX_LSTM_H
#define SOC_NARX_LSTM_H

#include "soc_banks.h"
#include "soc_narx.h"

typedef struct {
    soc_banks banks;
    int stride_s;   /* the net steps once in this many seconds, on the means of its inputs over them */
    soc_cube gates; /* [nets][4 units][inputs + units + 1]: input, forget and output gates, candidate */
    soc_cube head;  /* [nets][1][units + 1] */
} soc_lstm;

typedef struct {
    soc_narx narx;
    soc_scale scale;
    soc_lstm net;
} soc_narx_lstm;

uint32_t soc_narx_lstm_step(const void *parameters, float *state, const soc_sample *sample);

#endif
