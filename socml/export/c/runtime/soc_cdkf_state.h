/* Private to the CDKF: where things lie in its state. */
#ifndef SOC_CDKF_STATE_H
#define SOC_CDKF_STATE_H

#include "soc_cdkf.h"
#include "soc_root.h"

/* The uncertain quantities: SOC; the current sensor's bias (in C); the error of its gain or of the capacity;
 * the currents through the two slowest RC pairs; the hysteresis; the model's voltage error, in its sigmas. */
enum { Z, BIAS, GAIN, MEDIUM, SLOW, HELD, OFFSET };

enum {
    CARRY = HEADER,
    MEAN = CARRY,             /* state[MEAN + n] is the mean of quantity n from BIAS on */
    FAST_PAIRS = MEAN + SIZE, /* the currents through the two fastest pairs, which are taken as known */
    LOAD = FAST_PAIRS + 2,    /* the recent size of the current */
    SURPRISE,                 /* the recent squared innovation, in its own variances */
    ROOT                      /* the factor of the quantities' covariance */
};

static inline void read_drives(const soc_cell *cell, const float *state, float rate_c, float drives[DRIVES])
{
    drives[OCV] = 1.0f;
    drives[HYSTERESIS] = state[MEAN + HELD];
    drives[OHMIC] = rate_c;
    drives[KINETIC] = saturated(cell, rate_c);
    drives[FASTEST_PAIR] = state[FAST_PAIRS];
    drives[FAST_PAIR] = state[FAST_PAIRS + 1];
    drives[MEDIUM_PAIR] = state[MEAN + MEDIUM];
    drives[SLOW_PAIR] = state[MEAN + SLOW];
}

/* Turn a state that holds at most a guess into the one that the first sample corrects. */
void soc_cdkf_start(const soc_cdkf *p, float *state, float rate_c, float voltage_v, const soc_span *climate);

#endif
