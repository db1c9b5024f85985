#include "soc_banks.h"

#define STARTUP_S 200.0f
#define MOST_AGE_S 1e5f

soc_choice soc_choose(const soc_banks *banks, float temperature_c, int slot)
{
    const soc_span knots = soc_locate(&banks->knots_c, temperature_c);
    const float place = between(&banks->places, &knots);
    soc_choice choice;
    choice.number = 2.0f * floorf(0.5f * (place + (float)(1 - slot))) + (float)slot;
    choice.bank = soc_locate(&banks->numbers, choice.number + 0.5f).lower;
    choice.share = 1.0f - fabsf(place - choice.number);
    return choice;
}

float soc_calibrated(const soc_banks *banks, int bank, float uncertainty)
{
    const float *sigma = matrix_row(&banks->sigma, bank);
    return sqrtf(square(sigma[0]) + square(sigma[1] * uncertainty));
}

float soc_count_age(float *age_s)
{
    *age_s = smaller(*age_s + 1.0f, MOST_AGE_S);
    return expf(*age_s * (-1.0f / STARTUP_S));
}
