/* A net per trained temperature: which two are in use, their shares, and their calibrated error. */
#ifndef SOC_BANKS_H
#define SOC_BANKS_H

#include "soc_kernel.h"

/* One for the nearest net of even number and one for the odd, so a slot changes nets only at share 0. */
enum { SLOTS = 2 };

/* Inputs in the cell's own units: the C-rate, and the voltage from -1 to 1 between the cell's limits. */
typedef struct {
    float per_ampere, middle_v, per_volt;
} soc_scale;

typedef struct {
    soc_vector temperatures_c;
    soc_vector knots_c; /* for each net, the ends of the range in which it answers alone */
    soc_vector places;  /* the net's number at each knot */
    soc_vector numbers; /* 0 to the count of nets */
    soc_matrix sigma;   /* [nets][2]: the settled standard deviation, and its growth with `uncertainty` */
} soc_banks;

typedef struct {
    int bank;
    float number; /* as `bank`, but one past the last net where a slot has none; its share is then 0 */
    float share;
} soc_choice;

soc_choice soc_choose(const soc_banks *banks, float temperature_c, int slot);

/* `uncertainty` is the start-up weight, or for the NARX-LSTM the NARX's own standard deviation. */
float soc_calibrated(const soc_banks *banks, int bank, float uncertainty);

/* Count this sample in `age_s`, and return the start-up weight: near 1 at power-on, then fading to 0. */
float soc_count_age(float *age_s);

static inline float scaled_current(const soc_scale *scale, const soc_sample *sample)
{
    return sample->current_a * scale->per_ampere;
}

static inline float scaled_voltage(const soc_scale *scale, const soc_sample *sample)
{
    return (sample->voltage_v - scale->middle_v) * scale->per_volt;
}

#endif
