/* The loops that would be too slow in Python. */
#include "soc.h"

void run_many(soc_state *s, const soc_sample *samples, size_t count, soc_output *outputs)
{
    for (size_t k = 0; k < count; k++) {
        outputs[k] = soc_step(s, samples[k].current_a, samples[k].voltage_v, samples[k].temperature_c);
    }
}

int sample_many(const uint32_t *intervals_us, const soc_sample *readings, size_t count, soc_sample *means)
{
    soc_sampler sampler;
    int seconds = 0;
    soc_sampler_init(&sampler);
    for (size_t k = 0; k < count; k++) {
        seconds += soc_sampler_add(&sampler, intervals_us[k], readings[k], &means[seconds]);
    }
    return seconds;
}
