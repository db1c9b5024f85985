/* Fast readings to one-second means. Time is counted in whole microseconds, so it never drifts. */
#include "soc_kernel.h"

#define SECOND_US UINT32_C(1000000)

void soc_sampler_init(soc_sampler *sampler)
{
    const soc_sampler empty = {{0.0f, 0.0f, 0.0f}, 0u, 0u};
    *sampler = empty;
}

static void integrate(soc_sampler *sampler, uint32_t interval_us, const soc_sample *reading)
{
    sampler->elapsed_us += interval_us;
    if (is_within(&soc_model.accepted, reading)) {
        sampler->usable_us += interval_us;
        sampler->sum.current_a += (float)interval_us * reading->current_a;
        sampler->sum.voltage_v += (float)interval_us * reading->voltage_v;
        sampler->sum.temperature_c += (float)interval_us * reading->temperature_c;
    }
}

int soc_sampler_add(soc_sampler *sampler, uint32_t interval_us, soc_sample reading, soc_sample *mean)
{
    const uint32_t counted_us = interval_us < SECOND_US ? interval_us : SECOND_US;
    const uint32_t missing_us = SECOND_US - sampler->elapsed_us;
    if (counted_us < missing_us) {
        integrate(sampler, counted_us, &reading);
        return 0;
    }

    integrate(sampler, missing_us, &reading);
    if (sampler->usable_us > 0u) {
        mean->current_a = sampler->sum.current_a / (float)sampler->usable_us;
        mean->voltage_v = sampler->sum.voltage_v / (float)sampler->usable_us;
        mean->temperature_c = sampler->sum.temperature_c / (float)sampler->usable_us;
    } else {
        *mean = reading; /* unusable, so soc_step rejects it and says so */
    }
    soc_sampler_init(sampler);
    integrate(sampler, counted_us - missing_us, &reading);
    return 1;
}
