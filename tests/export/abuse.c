/* Every function, with random bits and extreme values for inputs. Meant for the sanitizers. */
#include <stdlib.h>
#include <string.h>

#include "soc.h"

static uint32_t bits(void)
{
    static uint32_t seed = 1u;
    seed ^= seed << 13;
    seed ^= seed >> 17;
    seed ^= seed << 5;
    return seed;
}

static float wild(float low, float high)
{
    float value = low + (high - low) * (float)(bits() % 1001u) / 1000.0f;
    if (bits() % 8u == 0u) {
        const uint32_t any = bits() | (bits() % 2u == 0u ? 0x7F800000u : 0u);
        memcpy(&value, &any, sizeof value);
    }
    return value;
}

int main(void)
{
    soc_state state;
    soc_sampler sampler;
    soc_sampler_init(&sampler);
    for (int round = 0; round < 200; round++) {
        soc_init_from(&state, wild(-0.2f, 1.2f), wild(0.0f, 1.0f));
        for (int k = 0; k < 100; k++) {
            if (bits() % 50u == 0u) {
                (void)soc_wake(&state, wild(0.0f, 1.0e7f));
            }
            soc_sample x = {wild(-150.0f, 150.0f), wild(1.0f, 5.5f), wild(-60.0f, 120.0f)};
            (void)soc_sampler_add(&sampler, bits() >> (bits() % 32u), x, &x);
            const soc_output out = soc_step(&state, x.current_a, x.voltage_v, x.temperature_c);
            if (!(out.soc >= 0.0f && out.soc <= 1.0f && out.soc_sigma > 0.0f && out.soc_sigma < 10.0f)) {
                return 1;
            }
        }
        uint8_t whole[SOC_RECORD_BYTES];
        const size_t size = bits() % SOC_RECORD_BYTES;
        uint8_t *part = malloc(size + 1u);
        soc_save(&state, whole);
        memcpy(part + 1, whole, size);
        if (soc_restore(&state, part + 1, size) != SOC_RECORD_DAMAGED) {
            return 2;
        }
        free(part);
    }
    return 0;
}
